"""JAX's derivatives, against hand-written ones."""

import pickle
import sys
from datetime import timedelta

import numpy as np
import pytest

import oopsy
from oopsy.fields import FieldGeometry, JaxModel, JaxObsOperator
from oopsy.observations import Bias
from oopsy.testing import check_model, check_obs_operator
from oopsy_lorenz import L95Covariance, L95Geometry, L95Model, L95ObsSpace

jax = pytest.importorskip("jax", reason="it needs the jax extra")
jnp = jax.numpy

WINDOW = oopsy.Window("2010-01-01", "P1D")
RING = L95Geometry(40)


class JaxL95(JaxModel):
    parameters = ("bias",)
    f, bias = 8.0, 0.0

    def advance(self, fields):
        def k(x):
            tendency = (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + self.f - self.bias
            return self.time_step / timedelta(days=5) * tendency

        x = fields["x"]
        k1 = k(x)
        k2 = k(x + k1 / 2)
        k3 = k(x + k2 / 2)
        return {"x": x + (k1 + 2 * k2 + 2 * k3 + k(x + k3)) / 6}


@pytest.fixture(scope="module")
def model():
    return JaxL95(RING, "PT1H30M")


@pytest.fixture
def state(rng):
    return RING.state({"x": 2 + 3 * rng.standard_normal(40)}, WINDOW.begin)


@pytest.mark.parametrize("bias", [None, Bias({"bias": 0.3}, {"bias": 0.5})])
def test_jax_lorenz_95_gives_the_analysis_of_the_written_one(model, state, bias, rng):
    written, B = L95Model(RING, "PT1H30M"), L95Covariance(RING, 1.0)
    plan = {"obs density": 20, "obs frequency": "PT3H", "obs error": 0.4}
    planned = [oopsy.Observer(L95ObsSpace(generate=plan))]
    (made,) = oopsy.hofx(WINDOW, state, planned, written, make_obs=True, rng=rng).values()
    observers = [oopsy.Observer(oopsy.observations.InMemory(made.observations))]
    background = state + B.sample(RING.increment(), rng)
    loops = [oopsy.OuterLoop(oopsy.Stopping(100, 1e-12))] * 2
    ours, theirs = (
        oopsy.assimilate(
            oopsy.Var4D(WINDOW, background, B, observers, m, model_bias=bias), loops=loops
        )
        for m in (model, written)
    )
    assert abs(ours.state["x"] - theirs.state["x"]).max() < 1e-8
    assert ours.model_bias == pytest.approx(theirs.model_bias, abs=1e-8)
    assert theirs.costs[-1].J < 0.5 * theirs.costs[0].J
    assert jnp.ones(1).dtype == np.float32  # the user's own setting stands


def test_it_passes_the_checks_and_pickles_after_use(model, state):
    check_model(model, state).require()
    assert np.array_equal(
        pickle.loads(pickle.dumps(model)).step(state)["x"], model.step(state)["x"]
    )


class Decay(JaxModel):
    rate = 0.5

    def advance(self, fields, time):
        return {"x": self.rate * fields["x"] ** 2 + time % 86400}


def test_time_and_a_changed_attribute_reach_the_compiled_step():
    model, start = Decay(RING, "PT1S"), RING.state({"x": np.full(40, 2.0)}, "2010-01-01T00:00:01")
    assert model.step(start)["x"][0] == 3
    model.rate = 1.0
    assert model.step(start)["x"][0] == 5


def test_copies_sent_to_a_worker_compile_once(state, monkeypatch):
    traces = []
    monkeypatch.setattr(Decay, "advance", lambda self, fields, time: traces.append(1) or fields)
    sent = pickle.dumps(Decay(RING, "PT1H"))
    for _ in range(3):
        pickle.loads(sent).step(state)
    assert len(traces) == 1


def test_single_precision(state):
    linear = Decay(RING.in_single_precision(), "PT1H").linear_model()
    check_model(linear, state, steps=1).require()


def test_numpy_in_a_step_is_explained(state):
    class Untraceable(JaxModel):
        def advance(self, fields):
            return {"x": np.sin(fields["x"])}

    with pytest.raises(oopsy.InputError, match=r"cannot trace Untraceable.*jax\.numpy"):
        Untraceable(RING, "PT1H").step(state)


def test_without_jax_the_message_says_what_to_install(state, monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(oopsy.InputError, match="pip install jax"):
        JaxL95(RING, "PT1H").step(state)


class Speed(JaxObsOperator):
    def observe(self, fields, rows):
        speed = jnp.hypot(rows.interpolate(fields, "u"), rows.interpolate(fields, "v"))
        return rows.columns["gain"] * speed


def test_observation_function():
    geometry = FieldGeometry({"x": 3}, {"u": ["x"], "v": ["x"]})
    state = geometry.state({"u": [2, 4, 5], "v": [4, 4, 12]}, WINDOW.begin)
    rows = oopsy.Observations(
        time=0, value=0, coordinates={"x": [0.5, 2, 9]}, columns={"gain": [1, 2, 3], "id": "a"}
    )
    operator = Speed()
    assert list(operator.screen(geometry, rows)) == ["", "", "outside domain"]
    places = operator.locate(geometry, rows.take(np.arange(2)))
    assert operator.simulate(state, places) == pytest.approx([5, 26], rel=1e-14)
    check_obs_operator(operator, state, rows).require()
