"""The real cases, against an independent calculation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oopsy
from grid_support import BEGIN
from oopsy.config.loading import load
from oopsy.observations import PointObservations
from oopsy.testing import check_cost
from oopsy_grid import Advection, DiffusionCovariance, GridGeometry, analyse
from support import copy_shared


@pytest.fixture(autouse=True)
def data(tmp_path):
    copy_shared("data", tmp_path)


@pytest.mark.parametrize(
    ("case", "used", "mean", "std", "after"),
    [("waves", 166, 0.3132, 0.4725, 0.20), ("sst", 1246, 0.2580, 0.4137, 0.21)],
)
def test_departures(case, used, mean, std, after):
    (figures,) = oopsy.run(f"{case}.yaml").summary["observations"].values()
    assert figures["used"] == used
    assert figures["omb"] == pytest.approx({"mean": mean, "std": std}, abs=1e-4)
    assert figures["oma"]["std"] == pytest.approx(after, abs=0.01)


def test_withheld_sst_is_fitted_better():
    with xr.open_dataset("wc13_obs.nc", decode_times=False) as file:
        file = file.assign(fifth=("datum", np.arange(file.sizes["datum"]) % 5))
        file.to_netcdf("split.nc")
    configuration = load("sst.yaml")
    observers = configuration["cost function"]["observations"]["observers"]
    space = {**observers[0]["obs space"], "obsdatain": {"obsfile": "split.nc"}}
    observers[:] = [
        {
            **observers[0],
            "obs space": {**space, "name": name, "where": {**space["where"], "fifth": fifths}},
            "monitoring only": name == "withheld",
        }
        for name, fifths in (("used", [1, 2, 3, 4]), ("withheld", [0]))
    ]
    figures = oopsy.run(configuration).summary["observations"]["withheld"]
    before, after = (np.hypot(*figures[key].values()) for key in ("omb", "oma"))
    assert before == pytest.approx(0.48, abs=0.03)
    assert after < 0.26


def test_the_notebook_call_equals_the_configuration():
    oopsy.run("waves.yaml")
    analysis = analyse(
        xr.open_dataset("ERA5_DutchCoast.nc"),
        pd.read_csv("altimetry_NorthSea_20171027.csv"),
        variables={"swh": "significant_wave_height"},
        window=("2017-10-29T10:00:00Z", "PT6H"),
        standard_deviation=0.4,
        length_scale="100 km",
        obs_error=0.2,
    )
    xr.testing.assert_allclose(analysis, xr.load_dataset("waves-analysis.nc"))


def test_4dvar_beats_fgat_on_real_winds(rng):
    winds = "era5_uv850_2025120100_2.5x2.5.nc"
    geometry = GridGeometry(0 * xr.load_dataset(winds)[["u"]].rename(u="t"))
    model = Advection(geometry, {"filename": winds}, diffusivity=1e4, time_step="PT6H")
    B, window = DiffusionCovariance(geometry, "700 km"), oopsy.Window(BEGIN, "P2D")
    background = geometry.read_state(date=BEGIN)
    truth = list(model.forecast(background + B.sample(geometry.increment(), rng), "P2D"))
    parts = []
    for state in truth[1:]:
        places = geometry.places("t", 150, rng)
        table = oopsy.Observations(time=0, value=0, coordinates=places)
        H = geometry.obs_operator()
        values = H.simulate(state, H.locate(geometry, table)) + 0.1 * rng.standard_normal(150)
        parts.append(pd.DataFrame({"time": state.time, "t": values, "error": 0.1, **places}))
    observers = [oopsy.Observer(PointObservations(geometry, pd.concat(parts)))]
    costs = [kind(window, background, B, observers, model) for kind in (oopsy.Var4D, oopsy.FGAT)]
    check_cost(costs[0]).require()
    loops, errors = [oopsy.OuterLoop(oopsy.Stopping(60))], []
    for cost in costs:
        state = oopsy.assimilate(cost, loops=loops).state
        middle = list(model.forecast(state, window.middle - state.time))[-1]
        errors.append(np.sqrt(np.mean((middle - truth[4]).data ** 2)))
    assert errors[0] < 0.7 * errors[1]
