"""Each fault is caught and laid at the right door, at any scale of the fields."""

import pytest

import oopsy
from planted import experiment

# The last two hide the faulty variable 20 orders of magnitude below or above the other.
SCALES = [(1e-10, 1), (1, 1), (1e10, 1), (1e10, 1e-20), (1e-10, 1e20)]
LINEAR = "linear Coupled, PT1H"
FAULTS = {
    "adjoint factor": ({"model": "factor"}, LINEAR, "adjoint", "off by a factor of 1.001."),
    "adjoint sign": ({"model": "sign"}, LINEAR, "adjoint", "wrong sign"),
    "adjoint index": ({"model": "index"}, LINEAR, "adjoint", "terms that read 'b'."),
    "tangent": ({"model": "lacks a term"}, LINEAR, "tangent (Taylor)", "of 'a' is wrong"),
    "both": ({"model": "both lack a term"}, LINEAR, "tangent (Taylor)", "missing term"),
    "state": ({"model": "changes its state"}, "Coupled", "inputs unchanged", "changes its input"),
    "arrays": ({"model": "changes its arrays"}, "Coupled", "inputs unchanged", "changes its input"),
    "asymmetric": ({"B": "asymmetric"}, "B (Neighbours)", "symmetry", "asymmetric"),
    "indefinite": ({"B": "indefinite"}, "B (Neighbours)", "positivity", "indefinite"),
    "operator": ({"H": 2.0}, "H of b (Points)", "adjoint", "off by a factor of 2."),
}


@pytest.mark.parametrize(("scale", "ratio"), SCALES)
def test_sound_components_pass(scale, ratio):
    report = oopsy.check(experiment(scale, ratio))
    assert not report.failures, str(report)
    assert {check.topic for check in report} == {
        "geometry",
        "model",
        "covariance",
        "observations",
        "cost",
    }


@pytest.mark.parametrize(("scale", "ratio"), SCALES)
@pytest.mark.parametrize("fault", FAULTS)
def test_fault_is_caught_and_named(fault, scale, ratio):
    switch, subject, test, words = FAULTS[fault]
    failures = oopsy.check(experiment(scale, ratio, **switch)).failures
    advice = {(check.subject, check.test): check.advice for check in failures}
    assert words in advice[subject, test]
    (guilty,) = {check.topic for check in failures if check.subject == subject}
    assert {check.topic for check in failures} <= {guilty, "cost"}


@pytest.mark.parametrize(
    ("fault", "test"), [("both lack a term", "gradient"), ("index", "adjoint")]
)
def test_the_whole_window_shows_a_fault_too(fault, test):
    failures = oopsy.check(experiment(model=fault)).failures
    assert test in {check.test for check in failures if check.topic == "cost"}


def test_an_indefinite_covariance_is_found_without_its_matrix():
    failures = oopsy.check(experiment(B="indefinite", size=2000)).failures
    assert [check.test for check in failures if check.topic == "covariance"] == ["positivity"]
