"""The cost functions, against finite differences and closed forms."""

import tracemalloc
from datetime import timedelta

import numpy as np
import pytest

import oopsy
from oopsy import FGAT, InputError, Observations, Observer, OuterLoop, Step, Stopping, Var3D, Var4D
from oopsy.assimilation import DigitalFilter
from oopsy.config import epoch_seconds
from oopsy.covariances import DiagonalCovariance
from oopsy.observations import Bias, InMemory
from oopsy_lorenz import L95Covariance, L95Geometry, L95Model

WINDOW = oopsy.Window("2010-01-01", "P1D")


def observer(hours, location, value, error=1.0, **options):
    time = epoch_seconds(WINDOW.begin) + np.rint(3600 * np.asarray(hours))
    rows = Observations(time=time, value=value, error=error, coordinates={"location": location})
    return Observer(InMemory(rows), **options)


def four_d(rng, size=40, step="PT1H30M", **options):
    ring = L95Geometry(size)
    background = ring.state({"x": 2 + 3 * rng.standard_normal(size)}, WINDOW.begin)
    bias = Bias({"bias": 0.1}, {"bias": 0.5}) if "model_bias" in options else Bias()
    seen = observer(rng.uniform(0.1, 24, 30), rng.random(30), rng.normal(2, 3, 30), bias=bias)
    B = L95Covariance(ring, 1.5, 0.6)
    return Var4D(WINDOW, background, B, [seen], L95Model(ring, step), **options)


EXTRAS = {
    "plain": {},
    "filter": {"digital_filter": DigitalFilter(10.0, "PT6H")},
    "biases": {"model_bias": Bias({"bias": 0.3}, {"bias": 1.0})},
}


@pytest.mark.parametrize("extras", EXTRAS.values(), ids=EXTRAS)
def test_gradient_is_that_of_the_nonlinear_cost_in_a_later_loop(extras, rng):
    cost = four_d(rng, **extras)

    def draw(size):
        hat = cost.control.zero.random(rng) * size
        return Step(cost.control.B.multiply(hat), hat)

    guess, step = draw(0.3), draw(1e-5)
    here = cost.evaluate(guess, 0, cost.complete(OuterLoop()))
    ahead, behind = (cost.evaluate(cost.advance(guess, step * sign)).cost.J for sign in (1.0, -1.0))
    assert (behind - ahead) / 2 == pytest.approx(here.problem.rhs().dot(step.s), rel=1e-6)
    assert here.problem.initial_cost() == pytest.approx(here.cost.J)


@pytest.mark.parametrize("extras", EXTRAS.values(), ids=EXTRAS)
@pytest.mark.parametrize(("size", "step"), [(40, "PT1H30M"), (40, "PT3H"), (15, "PT3H")])
def test_adjoint_of_the_whole_window(extras, size, step, rng):
    linear = L95Model(L95Geometry(size), step).linear_model()
    problem = four_d(rng, **extras).linearize(OuterLoop(linear_model=linear))
    assert problem.G.adjoint_error(rng) < 1e-13


def test_jb_stays_exact_through_changes_of_resolution(rng):
    cost = four_d(rng)
    models = [L95Model(L95Geometry(size), "PT3H") for size in (20, 30)]
    loops = [OuterLoop(Stopping(5), model.linear_model()) for model in models]
    analysis = oopsy.assimilate(cost, loops=loops, globalization="line search")
    dx = analysis.increment
    assert analysis.costs[-1].Jb == pytest.approx(0.5 * dx.dot(cost.control.B.solve(dx)), rel=1e-9)
    assert analysis.costs[-1].Jb > 0


def test_single_precision_changes_only_the_last_digits(rng):
    cost = four_d(rng)
    single = L95Model(cost.geometry.in_single_precision(), "PT1H30M").linear_model()
    loops = [OuterLoop(Stopping(8), linear) for linear in (None, single)]
    double, reduced = (oopsy.assimilate(cost, loops=[loop]).increment for loop in loops)
    assert 1e-10 < (double - reduced).norm() / double.norm() < 1e-4


@pytest.mark.parametrize("extras", EXTRAS.values(), ids=EXTRAS)
@pytest.mark.parametrize("budget", [1_100_000, 2_000_000])
def test_a_memory_budget_is_kept_and_changes_no_bit(extras, budget, rng):
    cost = four_d(rng, size=4000, step="PT15M", **extras)
    linear = L95Model(cost.geometry, "PT30M").linear_model()
    s, found, held = cost.control.zero.random(rng), [], []
    for memory in (None, budget + 600_000):
        tracemalloc.start()
        problem = cost.linearize(OuterLoop(linear_model=linear, trajectory_memory=memory))
        found.append(problem.observation_hessian(s).to_array())
        held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
    np.testing.assert_array_equal(*found)
    vectors = 14 * 4000 * 8  # the problem's own, which the budget does not cover
    assert held[1] <= budget + 600_000 + vectors < held[0]


def test_a_budget_that_cannot_be_met_states_the_least(rng):
    with pytest.raises(InputError, match="needs at least"):
        four_d(rng).linearize(OuterLoop(trajectory_memory=100))


def test_a_model_that_skips_its_base_class_is_told(rng):
    class Forgetful(L95Model):
        def __init__(self):
            pass

    cost = four_d(rng)
    with pytest.raises(InputError, match=r"Forgetful.__init__ must call super"):
        Var4D(WINDOW, cost.background, cost.control.B, [], Forgetful())


def test_3dvar_of_one_observation_is_the_closed_form():
    ring = L95Geometry(40)
    background = ring.state({"x": np.zeros(40)}, WINDOW.middle)
    cost = Var3D(
        WINDOW, background, L95Covariance(ring, 2.0, 3.0), [observer([1], [0.5], [5.0], 4.0)]
    )
    analysis = oopsy.assimilate(cost)
    expected = 9 / (9 + 16) * 5 * np.exp(-0.5 * ((np.arange(40) - 20) / 2) ** 2)
    np.testing.assert_allclose(analysis.state["x"], expected, atol=1e-12)
    assert len(analysis.inner) == 1


def test_fgat_interpolates_a_series_in_time():
    ring = L95Geometry(4)
    hours = [-6, 6, 30]
    series = [ring.state({"x": np.full(4, h)}, WINDOW.begin + timedelta(hours=h)) for h in hours]
    seen = observer([3, 6, 24], [0, 0.25, 0.5], [5.0, 10.0, 30.0])
    analysis = oopsy.assimilate(FGAT(WINDOW, series, DiagonalCovariance(ring, 1.0), [seen]))
    assert analysis.state.time == WINDOW.middle
    np.testing.assert_allclose(analysis.state["x"], 12 + np.array([1, 2, 3, 0]))
    with pytest.raises(InputError, match="do not cover the window"):
        FGAT(WINDOW, series[:2], DiagonalCovariance(ring, 1.0), [seen])


def test_fgat_takes_innovations_from_the_forecast(rng):
    ring = L95Geometry(8)
    model, start = L95Model(ring, "PT6H"), ring.state({"x": rng.normal(2, 3, 8)}, WINDOW.begin)
    states = list(model.forecast(start, WINDOW.length))
    seen = observer([24], [0.0], [states[-1]["x"][0] + 1])
    analysis = oopsy.assimilate(FGAT(WINDOW, start, DiagonalCovariance(ring, 1.0), [seen], model))
    np.testing.assert_allclose((analysis.state - states[2]).data, np.eye(8)[0] / 2, atol=1e-12)
