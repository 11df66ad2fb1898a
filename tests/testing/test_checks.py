"""The checks raise no false alarm on awkward but sound components, and see subtle faults."""

import subprocess
import sys
from unittest import SkipTest

import numpy as np
import pytest

import oopsy
from oopsy.fields import FieldGeometry, FieldModel
from oopsy.linalg.operators import Operator
from oopsy.linalg.vectors import ArrayVector
from oopsy.testing import (
    Conformance,
    Report,
    check_adjoint,
    check_covariance,
    check_geometry,
    check_model,
)
from oopsy_lorenz import L95Geometry, L95Model
from planted import START, Coupled, Pair


def failed(report):
    assert report
    return [check.test for check in report.failures]


def line(values):
    return FieldGeometry({"i": len(values)}, {"u": ["i"]}).state({"u": values}, START)


class Pointwise(FieldModel):
    def __init__(self, state, f, slope, dtype=float):
        super().__init__(state.geometry, "PT1H")
        self.f, self.slope, self.dtype = f, slope, dtype

    def advance(self, fields):
        return {"u": self.f(fields["u"].astype(self.dtype))}

    def tangent(self, fields, dx):
        return {"u": (self.slope(fields["u"]) * dx["u"]).astype(self.dtype)}

    adjoint = tangent


SOUND = {
    "on a kink": (np.zeros(50), np.abs, np.sign),
    "many kinks": (
        np.linspace(0, 1, 20_000),
        lambda u: u + 1e-4 * np.abs(u * 1e3 % 2 - 1),
        lambda u: 1 + 0.1 * np.sign(u * 1e3 % 2 - 1),
    ),
    "a large offset": (
        1e5 + np.arange(9.0),
        lambda u: u + np.sin(u) / 2,
        lambda u: 1 + np.cos(u) / 2,
    ),
    "near the domain's edge": (np.logspace(-7, 0, 9), np.sqrt, lambda u: 0.5 / np.sqrt(u)),
    "tiny, and at rest": (np.zeros(9), lambda u: u + 1e10 * u**2, lambda u: 1 + 2e10 * u),
    "constant": (np.ones(9), np.ones_like, np.zeros_like),
}


@pytest.mark.parametrize("case", SOUND)
def test_awkward_model_passes_and_its_wrong_tangent_does_not(case):
    values, f, slope = SOUND[case]
    state = line(values)
    check_model(Pointwise(state, f, slope), state, steps=2).require()
    wrong = Pointwise(state, f, lambda u: slope(u) * 1.01 + 0.01)
    assert failed(check_model(wrong, state, steps=1)) == ["tangent (Taylor)"]


def test_limits_follow_a_model_that_works_in_single_precision():
    state = line(np.linspace(1, 2, 30))
    check_model(Pointwise(state, np.sin, np.cos, np.float32), state).require()
    wrong = Pointwise(state, np.sin, lambda u: np.cos(u) + 0.01, np.float32)
    assert failed(check_model(wrong, state, steps=1)) == ["tangent (Taylor)"]


def test_a_term_that_vanishes_at_rest_is_missed_by_no_test():
    state = line(np.zeros(9))
    model = Pointwise(state, lambda u: u + u**2, np.ones_like)
    assert "tangent (Taylor)" in failed(check_model(model, state))


@pytest.mark.parametrize("scale", [1e-10, 1e10])
@pytest.mark.parametrize(("fault", "failures"), [("", []), ("index", ["adjoint"])])
def test_linear_model_in_single_precision_on_a_longer_step(scale, fault, failures):
    geometry = Pair(scale)
    state = geometry.read_state(values="default", date=START)
    linear = Coupled(geometry.in_single_precision(), "PT3H", fault).linear_model()
    assert failed(check_model(linear, state, steps=1)) == failures


def test_a_linear_model_that_ignores_its_own_time_step_fails():
    class Stubborn(Coupled):
        def tangent(self, fields, dx):
            return Coupled(self.geometry, "PT1H").tangent(fields, dx)

        def adjoint(self, fields, dx):
            return Coupled(self.geometry, "PT1H").adjoint(fields, dx)

    state = Pair().read_state(values="default", date=START)
    assert failed(check_model(Stubborn(state.geometry, "PT1H"), state, 1)) == []
    assert failed(check_model(Stubborn(state.geometry, "PT2H"), state, 1)) == ["tangent (Taylor)"]


def test_a_wrong_derivative_by_a_parameter_is_found(monkeypatch):
    state = L95Geometry(8).state({"x": np.arange(8.0)}, START)
    linear = L95Model(state.geometry, "PT1H").linear_model()
    right = linear.parameter_tangent
    monkeypatch.setattr(linear, "parameter_tangent", lambda *given: right(*given) * 1.001)
    assert failed(check_model(linear, state)) == ["derivative by 'bias'"]


def test_hidden_state_and_exceptions_are_failures(rng):
    state = line(np.ones(5))
    noisy = Pointwise(state, lambda u: u + rng.random(5), np.ones_like)
    assert "another result" in check_model(noisy, state).failures[0].advice
    broken = check_model(Pointwise(state, np.copy, lambda u: u[7]), state)
    assert broken[0].passed
    assert "IndexError" in broken.failures[0].advice


class Factored(oopsy.Covariance):
    def __init__(self, U):
        self.U = U

    def multiply(self, x):
        return ArrayVector(self.U @ (self.U.T @ x.data))

    def sqrt(self, v):
        return ArrayVector(self.U @ v.data)

    def sqrt_adjoint(self, x):
        return ArrayVector(self.U.T @ x.data)

    def solve(self, x):
        inverse = np.linalg.pinv(self.U)
        return ArrayVector(inverse.T @ (inverse @ x.data))


@pytest.mark.parametrize("size", [20, 500])
@pytest.mark.parametrize("scale", [0, 1e-10, 1e10])
def test_a_singular_covariance_with_a_rectangular_root_passes(size, scale, rng):
    B = Factored(scale * rng.standard_normal((size, 4)))
    assert failed(check_covariance(B, ArrayVector(np.zeros(size)))) == []


@pytest.mark.parametrize(
    ("method", "wrong", "failures"),
    [
        ("multiply", lambda self, x: x * 1.0001, ["square root", "inverse"]),
        ("multiply", lambda self, x: x, ["inputs unchanged"]),
        ("sqrt", lambda self, v: -v, ["square root", "square root: adjoint"]),
        ("solve", lambda self, x: x * 2, ["inverse"]),
    ],
)
def test_inconsistent_covariance(method, wrong, failures, monkeypatch):
    monkeypatch.setattr(Factored, method, wrong)
    assert failed(check_covariance(Factored(np.eye(6)), ArrayVector(np.zeros(6)))) == failures


def test_one_wrong_entry_of_a_large_adjoint_is_found():
    def adjoint(y):
        x = y.copy()
        x.data[-1] *= 1.01
        return x

    space = ArrayVector(np.zeros(200_000))
    assert failed(check_adjoint(Operator.symmetric(ArrayVector.copy, space))) == []
    assert failed(check_adjoint(Operator(ArrayVector.copy, adjoint, space, space))) == ["adjoint"]


def test_a_file_that_loses_digits_and_a_wrong_regridding_are_found():
    class Careless(Pair):
        def write_states(self, filename, states):
            super().write_states(filename, [states[0].replace({"b": states[0]["b"].round(3)})])

        def resample(self, name, values, source):
            return values[::2]

        def resample_adjoint(self, name, values, source):
            return np.repeat(values, 2)

    state = Careless(size=14).read_state(values="default", date=START)
    assert failed(check_geometry(state)) == ["netCDF round trip"]
    assert failed(check_geometry(state, Careless(size=7))) == ["regridding: adjoint"]


def test_the_suite_fails_with_advice_and_skips_what_is_absent():
    class Suite(Conformance):
        def checks(self):
            state = Pair().read_state(values="default", date=START)
            return check_model(Coupled(state.geometry, "PT1H", "sign"), state)

    class Empty(Conformance):
        def checks(self):
            return Report()

    with pytest.raises(AssertionError, match="wrong sign"):
        Suite().test_model()
    with pytest.raises(SkipTest):
        Suite().test_covariances()
    with pytest.raises(AssertionError, match="Nothing was checked"):
        Empty().test_model()


def test_the_checks_need_no_pytest():
    code = "import sys; from oopsy.testing import *; sys.exit('pytest' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 0


def test_an_exception_is_told_once_at_the_plugins_own_line():
    class Failing(Coupled):
        def advance(self, fields):
            return np.linalg.inv(fields["a"])

    model = Failing(Pair(), "PT1H")
    text = str(check_model(model, model.geometry.read_state(values="default", date=START)))
    assert text.count("LinAlgError") == text.count("cannot be tested") == 1
    assert "test_checks.py" in text


def test_a_covariance_that_returns_a_dict_is_told_so():
    class Plain(oopsy.Covariance):
        def multiply(self, x):
            return x.copy().arrays

    failures = check_covariance(Plain(), Pair().increment()).failures
    assert [check.advice.count("returns a dict. Return an") for check in failures] == [1, 1, 1]
