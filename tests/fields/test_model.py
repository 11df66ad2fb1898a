"""The short road: hand-written derivatives, finite differences, and clear refusals."""

import numpy as np
import pytest

import oopsy
from oopsy.config import epoch_seconds
from oopsy.fields import FieldGeometry, FieldModel
from oopsy.fields.model import MAX_DIFFERENCED
from oopsy.testing import check_model
from planted import START, Coupled, Forecasting, Pair, experiment


@pytest.mark.parametrize(("scale", "ratio"), [(1, 1), (1e-10, 1e20), (1e10, 1e-20)])
def test_finite_differences_give_the_analysis_of_the_written_adjoint(scale, ratio):
    def increment(model):
        configuration = experiment(scale, ratio)
        configuration["cost function"]["model"]["name"] = model
        return oopsy.run(configuration).result.increment

    written, differenced = increment("planted:Coupled"), increment("planted:Forecasting")
    for name in "ab":
        assert abs(differenced[name] - written[name]).max() < 1e-7 * abs(written[name]).max()


def test_finite_differences_have_a_limit():
    with pytest.raises(oopsy.InputError, match=f"limit of {MAX_DIFFERENCED} .* JaxModel"):
        Forecasting(Pair(size=MAX_DIFFERENCED // 2 + 1), "PT1H").linear_model()


def test_a_tangent_with_no_adjoint_is_refused():
    class Half(Forecasting):
        tangent = Coupled.tangent

    with pytest.raises(oopsy.InputError, match="must define 'adjoint'"):
        Half(Pair(), "PT1H").linear_model()


class Forced(FieldModel):
    parameters = ("rate",)
    rate = 0.5

    def advance(self, fields, time):
        self.seen = time
        return {"u": fields["u"] * self.rate + fields["forcing"]}


def test_time_auxiliary_fields_and_parameters():
    geometry = FieldGeometry({"i": 2}, {"u": ["i"]}, {"forcing": ["i"]})
    start, model = geometry.state({"u": [2, 4], "forcing": [1, 0]}, START), Forced(geometry, "PT1H")
    *_, end = model.forecast(start, "PT2H")
    assert (list(end["u"]), model.seen) == ([2, 1], epoch_seconds(start.time) + 3600)
    linear = model.linear_model()
    assert linear.parameter_tangent(linear.linearize(start), "rate")["u"] == pytest.approx([2, 4])
    check_model(model, start).require()


@pytest.mark.parametrize("scale", [1e-10, 1, 1e10])
def test_the_derivative_by_a_parameter_of_zero_finds_its_scale(scale):
    class Pushed(FieldModel):
        parameters, push = ("push",), 0.0

        def advance(self, fields):
            return {"u": fields["u"] + scale * np.sin(self.push / scale + 1)}

    state = FieldGeometry({}, {"u": []}).state({"u": scale}, START)
    linear = Pushed(state.geometry, "PT1H").linear_model()
    slope = linear.parameter_tangent(linear.linearize(state), "push")["u"]
    assert slope == pytest.approx(np.cos(1), rel=1e-7)
    check_model(linear, state).require()


@pytest.mark.parametrize(
    ("advance", "words"),
    [
        (lambda fields: fields["a"], r"must return a dict that has \['a', 'b'\]"),
        (lambda fields: {"a": fields["a"]}, "must return a dict"),
        (lambda fields: {**fields, "bb": 0}, "returned 'bb'"),
        (lambda fields: {**fields, "b": np.zeros(1)}, r"gave 'b' the shape \(1,\), not \(12,\)"),
        (lambda fields: fields["a"].fill(0), "Wrong.advance changes its input"),
    ],
)
def test_a_wrong_step_is_named(advance, words):
    model = type("Wrong", (FieldModel,), {"advance": staticmethod(advance)})(Pair(), "PT1H")
    with pytest.raises(oopsy.InputError, match=words):
        model.step(model.geometry.read_state(values="default", date=START))


def test_a_wrong_signature_is_named():
    class Short(Coupled):
        def tangent(self, dx):
            return dx

    linear = Short(Pair(), "PT1H").linear_model()
    point = linear.linearize(linear.geometry.read_state(values="default", date=START))
    with pytest.raises(oopsy.InputError, match=r"Short.tangent must take \(self, state, dx\)"):
        linear.tangent(point, linear.geometry.increment())


def test_one_parameter_with_no_comma_is_refused():
    with pytest.raises(oopsy.InputError, match=r"write \('rate',\)"):
        type("Careless", (Forced,), {"parameters": "rate"})
