"""Every plug-in cycles and restarts exactly, and real data cycle through."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import oopsy
from cycled import contents
from oopsy.config.loading import load
from support import ROOT, copy_shared


def run(configuration, cycles, directory, **keys):
    cycling = {"cycles": cycles, "directory": directory, **keys}
    return oopsy.run(copy.deepcopy(dict(configuration)) | {"cycling": cycling}).summary["cycles"]


def assert_restarts_exactly(configuration, count, **keys):
    cycles = run(configuration, count, "run", **keys)
    run(configuration, 1, "resumed", **keys)
    run(configuration, count, "resumed", **keys)
    assert contents("resumed") == contents("run")
    return cycles


@pytest.mark.filterwarnings("ignore:Outer loop")
@pytest.mark.parametrize(
    ("name", "cost_type", "grid"),
    [
        ("twin", "4D-Var", {"nx": 16, "ny": 8}),
        ("lorenz63", "4D-Var", {}),
        ("shallow_water", "3D-FGAT", {"cells": 8}),
    ],
)
def test_a_shipped_twin_cycles_with_an_ensemble(name, cost_type, grid):
    configuration = load(ROOT / "yaml" / f"{name}.yaml").without("output")
    configuration["twin"].pop("figure", None)
    configuration["variational"] = {"iterations": [{"ninner": 4}]}
    configuration["cost function"]["cost type"] = cost_type
    configuration["cost function"]["geometry"].update(grid)
    assert_restarts_exactly(configuration, 2, ensemble={"members": 2})
    assert oopsy.open_cycles("run").compute().sizes["time"] == 2


@pytest.mark.skipif(not shutil.which("cp"), reason="its model is the program cp")
def test_an_external_program_cycles():
    xr.Dataset({"u": ("x", np.zeros(4))}, {"x": np.arange(4.0)}).to_netcdf("background.nc")
    Path("u.csv").write_text("time,x,u\n2024-01-01T01:00Z,1,1\n2024-01-01T03:00Z,1,1\n")
    observer = {"obs space": {"obsdatain": {"obsfile": "u.csv"}}, "obs error": {"variance": 1}}
    cost = {
        "cost type": "3D-FGAT",
        "window begin": "2024-01-01",
        "window length": "PT2H",
        "geometry": {"name": "external"},
        "model": {"tstep": "PT1H", "forecast": ["cp", "{input}", "{output}"]},
        "background": {"filename": "background.nc"},
        "background error": {"covariance model": "diagonal", "standard deviation": 1},
        "observations": {"observers": [observer]},
    }
    assert_restarts_exactly({"cost function": cost}, 2)
    assert oopsy.open_cycles("run").u.sel(x=1).values == pytest.approx([0.5, 0.75])


def shared(name, begin, folder):
    copy_shared("data", folder)
    configuration = load(f"{name}.yaml")
    configuration["cost function"]["window begin"] = begin
    return configuration


def test_sst_cycled_with_anomaly_is_nearer_the_next_days_observations(tmp_path):
    def misfits(cycles):
        omb = [cycle["observations"]["satellite"]["omb"] for cycle in cycles]
        return np.array([np.hypot(moments["mean"], moments["std"]) for moments in omb])

    configuration = shared("sst", "2004-01-03T00:00:00Z", tmp_path)
    uncycled = run(configuration, 4, "uncycled")
    assert uncycled[0]["observations"]["satellite"]["used"] == 1246
    configuration["cost function"]["model"] = {"name": "Anomaly", "time scale": "P5D"}
    cycled = assert_restarts_exactly(configuration, 4)
    assert misfits(cycled)[0] == pytest.approx(misfits(uncycled)[0], rel=0.01)
    assert (misfits(cycled)[1:] < misfits(uncycled)[1:]).all()
    dataset = oopsy.open_cycles("run")
    newest = xr.load_dataset("run/cycle-000004/analysis.nc")
    np.testing.assert_array_equal(dataset.SST[-1], newest.SST[0])


def test_waves_cycle_through_their_empty_windows(tmp_path):
    configuration = shared("waves", "2017-10-27T04:00:00Z", tmp_path)
    configuration["cost function"]["model"] = {"name": "Anomaly", "time scale": "PT12H"}
    cycles = run(configuration, 10, "run")
    used = np.array([cycle["observations"]["altimeter"]["used"] for cycle in cycles])
    assert used[-1] == 166 and 0 in used[1:-1]
    dataset = oopsy.open_cycles("run").compute()
    assert (dataset.omb_mean.isnull().values.ravel() == (used == 0)).all()
    changed = abs(dataset.swh_increment).max(["latitude", "longitude"]).values
    assert ((changed > 0) == (used > 0)).all()
    # After an empty window, the departure from the file has only decayed.
    file = xr.load_dataset("ERA5_DutchCoast.nc").swh.sel(time=dataset.time)
    departure = abs(dataset.swh - file).max(["latitude", "longitude"]).values
    empty = np.flatnonzero(used[1:] == 0) + 1
    assert departure[empty].any()
    assert departure[empty] == pytest.approx(departure[empty - 1] * np.exp(-0.5), abs=1e-6)
