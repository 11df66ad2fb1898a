"""The tests that an outer loop makes on request."""

import numpy as np
import pytest

import oopsy
from planted import Coupled, experiment

TESTS = ["online adj test", "adj obs test", "adj tlm test", "tlm taylor test"]
FIGURES = ["tlm approx test", "tlm propag test"]


def run(names, loop=None, **faults):
    step = {"ninner": 5, "online diagnostics": dict.fromkeys(names, True), **(loop or {})}
    return oopsy.run(experiment(**faults) | {"variational": {"iterations": [step, step]}})


@pytest.mark.parametrize(
    ("loop", "limit"),
    [({}, 1e-6), ({"precision": "single", "linear model": {"tstep": "PT2H"}}, 1e-4)],
)
def test_diagnostics_change_neither_the_analysis_nor_the_counts(loop, limit):
    plain, tested = run([], loop), run(TESTS + FIGURES, loop)
    assert np.array_equal(plain.result.increment.data, tested.result.increment.data)
    for without, within in zip(plain.summary["inner"], tested.summary["inner"], strict=True):
        figures = within.pop("diagnostics")
        assert within == without
        assert figures.keys() == {*TESTS, *FIGURES}
        assert max(figures[name] for name in TESTS) < limit


@pytest.mark.parametrize(
    ("name", "faults", "words"),
    [
        ("online adj test", {"model": "index"}, "fails by"),
        ("adj tlm test", {"model": "factor"}, "off by a factor"),
        ("adj obs test", {"H": -1.0}, "'b': The adjoint has the wrong sign"),
        ("tlm taylor test", {"model": "both lack a term"}, "derivative of"),
    ],
)
def test_each_test_stops_the_run_at_its_own_fault(name, faults, words):
    with pytest.raises(oopsy.NumericalError, match=f"'{name}' of outer loop 1 .*{words}"):
        run([name], scale=1e-10, **faults)


def test_the_figures_are_those_of_the_loops_own_step():
    outcome = run(FIGURES)
    start, step = outcome.result.background, outcome.result.inner[0].step.s

    def end(fraction):
        return list(Coupled(start.geometry, "PT1H").forecast(start + step * fraction, "PT4H"))[-1]

    linear, true = (end(1e-4) - end(-1e-4)) / 2e-4, end(1) - end(0)
    assert outcome.summary["inner"][0]["diagnostics"] == pytest.approx(
        {
            "tlm propag test": linear.norm() / step.norm(),
            "tlm approx test": (linear - true).norm() / true.norm(),
        },
        rel=1e-5,
    )


def test_a_test_of_an_absent_linear_model_warns():
    with pytest.warns(oopsy.OopsyWarning, match="'adj tlm test' does nothing"):
        run(["adj tlm test"], {"linear model": {"name": "Identity"}})
