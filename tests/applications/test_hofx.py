import numpy as np
import pytest
import xarray as xr

import oopsy
from support import ring_twin

START = {
    "geometry": {"resol": 500},
    "model": {"name": "L95", "tstep": "PT3H"},
    "initial condition": {"date": "2010-01-01", "read_from_file": 0},
    "forecast length": "P2D",
}


def observe(**noise):
    generate = {"obs density": 500, "obs frequency": "PT6H", "obs error": 0.4}
    observations = {"observers": [{"obs space": {"generate": generate}}], **noise}
    window = {"time window": {"begin": "2010-01-02", "length": "P1D"}}
    outcome = oopsy.run({**START, **window, "observations": observations, "make obs": True})
    return outcome.result["Lorenz 95"].observations.value


def test_made_observations_are_the_forecast():
    oopsy.run({**START, "output": {"filename": "forecast.nc", "frequency": "PT6H"}})
    np.testing.assert_array_equal(observe(), xr.load_dataset("forecast.nc").x[5:].values.ravel())


def test_noise_has_the_stated_error_and_follows_its_seed():
    first, again, other = (observe(obs_perturbations=True, seed=seed) for seed in (1, 1, 2))
    assert np.std(first - observe()) == pytest.approx(0.4, rel=0.05)
    assert (first == again).all() and (first != other).all()


def test_obs_perturbations_change_an_analysis_repeatably():
    def jo(**noise):
        configuration = ring_twin()
        configuration["cost function"]["observations"] |= noise
        return oopsy.run(configuration).summary["cost"][-1]["Jo"]

    assert jo(obs_perturbations=True) == jo(obs_perturbations=True) > 1.3 * jo()


def test_a_forecast_that_blows_up_writes_no_file(tmp_path):
    model = {"name": "L95", "tstep": "P2D"}
    output = {"datadir": "Data", "exp": "x", "frequency": "P2D"}
    with pytest.raises(oopsy.NumericalError, match=r"blew up at 2010-01-.*'x' is not finite"):
        oopsy.run({**START, "model": model, "forecast length": "P100D", "output": output})
    assert not list(tmp_path.iterdir())
