"""Every plug-in cycles and restarts exactly, and real data cycle through."""

import copy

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


@pytest.mark.parametrize("name", ["twin", "lorenz63", "shallow_water"])
def test_a_shipped_twin_cycles_with_an_ensemble(name):
    configuration = load(ROOT / "yaml" / f"{name}.yaml").without("output")
    configuration["twin"].pop("figure", None)
    configuration["variational"] = {"iterations": [{"ninner": 4}]}
    if name == "twin":
        configuration["cost function"]["geometry"].update(nx=16, ny=8)
    cycles = assert_restarts_exactly(configuration, 2, ensemble={"members": 2})
    assert cycles[1]["rmse"]["background"] == cycles[0]["rmse"]["analysis_end"]
    assert oopsy.open_cycles("run").compute().sizes["time"] == 2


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
    changed = abs(dataset.swh_increment).max(["latitude", "longitude"]).values
    assert ((changed > 0) == (used > 0)).all()
    # After an empty window, the departure from the file has only decayed.
    file = xr.load_dataset("ERA5_DutchCoast.nc").swh.sel(time=dataset.time)
    departure = abs(dataset.swh - file).max(["latitude", "longitude"]).values
    empty = np.flatnonzero(used[1:] == 0) + 1
    assert departure[empty].any()
    assert departure[empty] == pytest.approx(departure[empty - 1] * np.exp(-0.5), abs=1e-6)
