"""Twin experiments: their observations and their scores."""

from pathlib import Path

import numpy as np
import pytest

import oopsy
from oopsy import InputError, Observer, Twin, Window
from oopsy.observations import ObsError
from oopsy_lorenz.geometry import L95Geometry
from oopsy_lorenz.model import L95Model
from oopsy_lorenz.obs_table import L95ObsSpace
from support import ring_twin


@pytest.mark.parametrize(("begin", "first"), [("06:00", "PT6H"), ("09:00", "PT3H")])
def test_observations_are_the_truth_plus_bias_plus_noise_wherever_the_window_lies(
    begin, first, rng
):
    ring = L95Geometry(2000)
    model = L95Model(ring, "PT6H")
    start = ring.state({"x": 4 * rng.standard_normal(2000)}, "2010-01-01")
    noon = list(model.forecast(start, "PT12H"))[-1]
    generate = {"obs density": 2000, "obs frequency": "PT6H", "obs error": 0.1, "first": first}
    observer = Observer(L95ObsSpace(generate=generate, name="ring"), error=ObsError())
    window = Window(f"2010-01-01T{begin}", "PT6H")
    truth = Twin(model, start, {"ring": {"bias": 0.5}}).observe(window, [observer], rng)
    errors = truth.observers[0].space.read(window).value - noon["x"]
    assert (errors.mean(), errors.std()) == pytest.approx((0.5, 0.1), abs=0.01)
    assert (truth.last["x"] == noon["x"]).all()


def test_scores_are_errors_against_the_models_own_run():
    configuration = ring_twin()
    configuration["twin"]["figure"] = "errors.png"
    outcome = oopsy.run(configuration)
    analysis = outcome.result
    ring = analysis.state.geometry
    model, start = L95Model(ring, "PT3H"), ring.read_state(date="2010-01-01", read_from_file=False)
    truth = {state.time: state["x"] for state in model.forecast(start, "P32D")}
    states = {"background": analysis.background, "analysis": analysis.state}
    states |= {f"{name}_end": list(model.forecast(s, "P1D"))[-1] for name, s in states.items()}
    expected = {name: np.sqrt(np.mean((s["x"] - truth[s.time]) ** 2)) for name, s in states.items()}
    assert outcome.summary["rmse"] == pytest.approx(expected)
    assert expected["analysis"] < expected["background"]
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")


def test_a_truth_that_cannot_serve_is_refused():
    with pytest.raises(InputError, match="01:30:00Z, which is no time step of the twin's model"):
        oopsy.run(ring_twin(cost_type="3D-Var", window_length="PT3H"))
    configuration = ring_twin()
    configuration["twin"]["obs bias"] = {"Lorenz 96": {"bias": 1}}
    with pytest.raises(InputError, match=r"no source 'Lorenz 96'\. Did you mean 'Lorenz 95'"):
        oopsy.run(configuration)
