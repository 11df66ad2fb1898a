"""The cycled ensemble of perturbed analyses."""

import numpy as np
import pytest
import xarray as xr
from distributed import Client

import oopsy
from cycled import HYBRID, STATIC, contents, cycled, with_everything
from oopsy import InputError, Observer, PerturbedAnalyses, Window
from oopsy.covariances import DiagonalCovariance, EnsembleCovariance
from oopsy_lorenz.geometry import L95Geometry
from oopsy_lorenz.obs_table import L95ObsSpace


class Growth(oopsy.Model):
    def step(self, state):
        return state.replace({"x": 1.5 * state["x"]}, state.time + self.time_step)


def test_for_a_linear_model_the_spread_follows_the_kalman_filter():
    ring, inflation = L95Geometry(4), 1.2
    model, start = Growth(ring, "PT2H"), ring.state({"x": np.ones(4)}, "2010-01-01T00")
    generate = {"obs density": 4, "obs frequency": "PT2H", "first": "PT1H", "obs error": 1.0}
    cycles = oopsy.cycle(
        oopsy.Var3D,
        Window("2010-01-01T01", "PT2H"),
        model.step(start),
        EnsembleCovariance(),
        [Observer(L95ObsSpace(generate=generate))],
        model,
        directory="run",
        cycles=3,
        twin=oopsy.Twin(model, start),
        ensemble=PerturbedAnalyses(200, inflation, 1, DiagonalCovariance(ring, 2.0)),
    )
    background = 4.0
    for cycle in cycles:
        analysis = inflation**2 * background / (1 + background)
        expected = {"background": background**0.5, "analysis": analysis**0.5}
        assert cycle["spread"] == pytest.approx(expected, rel=0.08)  # three standard errors
        background = 1.5**2 * analysis


def test_the_members_feed_the_next_B():
    """With no localization, an increment lies in their span."""
    configuration = cycled(2, background_error={"covariance model": "ensemble"})
    with pytest.raises(InputError, match="initial error"):
        oopsy.run(configuration)
    configuration["cycling"]["ensemble"] = {"members": 4, "initial error": STATIC}
    oopsy.run(configuration)
    members = xr.load_dataset("run/cycle-000001/carried.nc").perturbation.values
    increment = xr.load_dataset("run/cycle-000002/analysis.nc").x_increment.values[0]
    weights, *_ = np.linalg.lstsq(members.T, increment)
    assert increment.any() and members.T @ weights == pytest.approx(increment, abs=1e-10)
    assert members.mean(axis=0) == pytest.approx(0, abs=1e-14)


def three_dimensional(cycles, directory):

    configuration = cycled(cycles, directory, cost_type="3D-FGAT", background_error=HYBRID)
    configuration["cycling"]["ensemble"] = {"members": 3}
    return configuration


def weak(directory):
    configuration = cycled(1, directory, cost_type="4D-Weak", subwindow="PT12H", model_error=STATIC)
    configuration["variational"] = {"iterations": [{"ninner": 2}]}
    configuration["cycling"]["ensemble"] = {"members": 2}
    return configuration


def test_members_on_dask_give_what_they_give_in_process():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=2, scheduler_kwargs={"dashboard": False}, **options) as client:
        for make in (with_everything, three_dimensional):
            oopsy.run(make(2, f"{make.__name__}/here"))
            parallel = {"parallel": {"scheduler": client.scheduler.address}}
            oopsy.run(make(2, f"{make.__name__}/there") | parallel)
            assert contents(f"{make.__name__}/there") == contents(f"{make.__name__}/here")
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count)
        # Here the workers also hold the unperturbed analysis's sub-windows.
        here, there = (
            oopsy.run(weak(name) | more).summary["cycles"][0]
            for name, more in (("a", {}), ("b", parallel))
        )
        assert there["spread"] == pytest.approx(here["spread"], rel=1e-9)
    assert sum(tasks.values()) == 2 * (2 + 3)  # two shares of each analysis, and of one forecast
