"""Keeping a Gauss–Newton step from raising the cost (Nocedal and Wright 2006, chapters 3 and 10)."""

import math
from collections.abc import Callable

from oopsy.assimilation.loops import InnerResult
from oopsy.assimilation.problem import LinearizedProblem, Step
from oopsy.config.errors import NumericalError

Solve = Callable[[LinearizedProblem], InnerResult]
# The nonlinear cost after a step.
Trial = Callable[[Step], float]

SUFFICIENT = 1e-4  # the share of the predicted decrease that a step must achieve
MAX_TRIALS = 12


class Plain:
    """Takes the whole step. Each strategy returns the inner result, and the step to take."""

    def step(
        self, problem: LinearizedProblem, solve: Solve, J: float, trial: Trial
    ) -> tuple[InnerResult, Step]:
        result = solve(problem)
        return result, result.step


class LineSearch(Plain):
    """Backtracks along the step, by quadratic interpolation, until Armijo's condition holds."""

    def step(
        self, problem: LinearizedProblem, solve: Solve, J: float, trial: Trial
    ) -> tuple[InnerResult, Step]:
        result = solve(problem)
        descent = problem.rhs().dot(result.step.s)
        length = 1.0
        for _ in range(MAX_TRIALS if descent > 0 else 0):
            gain = J - _survive(trial, result.step * length)
            if gain >= SUFFICIENT * length * descent:
                return result, result.step * length
            best = 0.5 * descent * length**2 / (length * descent - gain)
            length = min(max(best, 0.1 * length), 0.5 * length)
        return result, result.step * 0.0


class TrustRegion(Plain):
    """Limits |s|_{B⁻¹} through its multiplier γ, as Levenberg and Marquardt do.

    The damped problem has the form of the plain one, so every minimizer solves it. A rejected step
    costs another inner loop on the same linearization.
    """

    def __init__(self) -> None:
        self.gamma = 0.0

    def step(
        self, problem: LinearizedProblem, solve: Solve, J: float, trial: Trial
    ) -> tuple[InnerResult, Step]:
        for _ in range(MAX_TRIALS):
            result = solve(problem.damped(self.gamma))
            step = problem.undamp(result.step, self.gamma)
            predicted = problem.initial_cost() - problem.cost(step)
            if predicted <= 1e-12 * J:
                break
            ratio = (J - _survive(trial, step)) / predicted
            if ratio < 0.25:
                # The curvature along the step, in units of B⁻¹, is the γ that about halves it.
                self.gamma = max(4 * self.gamma, 2 * predicted / step.norm_squared(problem.B))
            elif ratio > 0.75:
                self.gamma /= 8
            if ratio >= SUFFICIENT:
                return result, step
        return result, step * 0.0


def _survive(trial: Trial, step: Step) -> float:
    """The trial's cost; a forecast that blows up only shows that the step is too long."""
    try:
        cost = trial(step)
    except NumericalError:
        return math.inf
    return cost if math.isfinite(cost) else math.inf


STRATEGIES = {None: Plain, "line search": LineSearch, "trust region": TrustRegion}
