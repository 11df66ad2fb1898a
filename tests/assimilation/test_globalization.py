"""The line search and the trust region keep Gauss–Newton from raising the cost."""

import math

import numpy as np
import pytest

import oopsy
from oopsy import NumericalError, OopsyWarning
from oopsy.assimilation.globalization import LineSearch, TrustRegion
from oopsy.minimizers import DRPCG
from problems import Dense, loops, lorenz

both = pytest.mark.parametrize("strategy", [LineSearch, TrustRegion])


def costs(**variational):
    """J by outer loop, in a window far longer than the tangent linear holds for."""
    configuration = lorenz(20, "P5D", 5, 0.3, 2.0, iterations=loops(*[30] * 6), **variational)
    return np.array([cost["J"] for cost in oopsy.run(configuration).summary["cost"]])


def test_plain_gauss_newton_raises_the_cost_and_says_so():
    with pytest.warns(OopsyWarning, match="raised J"):
        assert np.diff(costs()).max() > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("globalization", ["line search", "trust region"])
def test_a_globalization_cures_it_under_any_minimizer(globalization):
    J, *others = (
        costs(globalization=globalization, minimizer={"algorithm": name})
        for name in ("DRPCG", "SqrtCG", "RPCG", "PCG")
    )
    assert np.diff(J).max() < 0
    assert J[-1] < 0.5 * J[0]
    for other in others:
        assert other == pytest.approx(J, rel=1e-5)


@both
def test_a_good_step_is_taken_whole_after_one_trial(strategy):
    dense, trials = Dense.random(), []

    def trial(step):
        trials.append(step)
        return dense.cost(step.s.data)

    problem = dense.problem()
    _, step = strategy().step(problem, DRPCG().minimize, problem.initial_cost(), trial)
    assert step.s.data == pytest.approx(dense.solution(), abs=1e-5)
    assert len(trials) == 1


@both
@pytest.mark.parametrize("failure", [math.nan, NumericalError("The forecast blew up.")])
def test_a_forecast_that_blows_up_shortens_the_step(strategy, failure):
    dense = Dense.random()
    problem, limit = dense.problem(), 0.2 * np.linalg.norm(dense.solution())

    def trial(step):
        if step.s.norm() < limit:
            return dense.cost(step.s.data)
        if isinstance(failure, Exception):
            raise failure
        return failure

    result, step = strategy().step(problem, DRPCG().minimize, problem.initial_cost(), trial)
    assert 0 < step.s.norm() < limit
    assert dense.B @ step.hat.data == pytest.approx(step.s.data)
    assert result.quadratic_cost[0] == pytest.approx(problem.initial_cost())
    assert result.calls["B"] == problem.calls["B"]


@both
def test_where_no_step_helps_the_guess_stays_with_a_warning(strategy):
    problem = Dense.random().problem()
    J = problem.initial_cost()
    with pytest.warns(OopsyWarning, match="no step that lowers J"):
        _, step = strategy().step(problem, DRPCG().minimize, J, lambda step: J + 1)
    assert step.s.norm() == 0


@both
@pytest.mark.filterwarnings("error")
def test_at_the_minimum_no_forecast_is_spent(strategy):
    dense = Dense.random()
    s = dense.solution()
    dense.d, dense.b_hat = dense.d - dense.G @ s, dense.b_hat - np.linalg.solve(dense.B, s)
    problem = dense.problem()
    _, step = strategy().step(problem, DRPCG().minimize, problem.initial_cost(), pytest.fail)
    assert step.s.norm() == 0
