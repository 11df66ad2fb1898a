"""The ``Minimizer`` base class, and the one driver that owns stopping, counts and the result."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from oopsy.assimilation.loops import InnerResult, Stopping
from oopsy.assimilation.problem import LinearizedProblem, Step
from oopsy.config.errors import InputError, NumericalError
from oopsy.interfaces.covariance import Covariance
from oopsy.linalg.vectors import Vector

log = logging.getLogger("oopsy.inner")


@dataclass(frozen=True)
class Iterate:
    """What a method yields: its ``solution``, and the norm of its ``residual``.

    The solution is a ``Step``, a control vector, or a function that forms either on demand. It
    need only be valid until the method resumes. ``cost`` is the quadratic cost, if known, and
    ``stored`` the number of vectors that the method holds.
    """

    solution: Step | Vector | Callable[[], Step | Vector]
    residual: float
    cost: float | None = None
    stored: int = 0

    def step(self) -> Step:
        solution = self.solution() if callable(self.solution) else self.solution
        return solution if isinstance(solution, Step) else Step(solution)


class Minimizer(ABC):
    """An inner-loop method. A subclass defines ``iterate``; its constructor's parameters are keys.

    ``needs`` lists what it asks of B beyond products: ``"solve"``, ``"sqrt"``.
    """

    needs: tuple[str, ...] = ()

    @abstractmethod
    def iterate(self, problem: LinearizedProblem) -> Iterator[Iterate]:
        """Yield the starting point s = 0, then the result of each iteration, without end."""

    def check(self, B: Covariance) -> None:
        """Refuse, before any work, a covariance that lacks what this method needs."""
        for need in self.needs:
            if not B.supports(need):
                raise InputError(f"{type(self).__name__} needs the covariance's '{need}'.")

    def save(self) -> dict[str, np.ndarray]:
        """What the method has learnt and would carry to the next cycle, such as a preconditioner."""
        return {}

    def restore(self, memory: Mapping[str, np.ndarray]) -> None:
        """Begin an assimilation from what ``save`` gave. An empty memory is a fresh start."""

    def minimize(
        self,
        problem: LinearizedProblem,
        stopping: Stopping | None = None,
        callback: Callable[[int, Any], None] | None = None,
    ) -> InnerResult:
        """Iterate until ``stopping`` says so. ``callback`` gets each number and ``Iterate``."""
        stopping = stopping or Stopping()
        self.check(problem.B)
        calls_before = problem.calls.copy()
        residuals: list[float] = []
        costs: list[float] = []
        stopped: Literal["iterations", "gradient", "cost", "converged"] = "converged"
        for count, iterate in enumerate(self.iterate(problem)):
            if not math.isfinite(iterate.residual):
                raise NumericalError(f"Iteration {count} gave a NaN. Run 'oopsy check'.")
            residuals.append(iterate.residual)
            costs += [] if iterate.cost is None else [iterate.cost]
            log.info("iteration %d: residual %.3g", count, iterate.residual)
            if callback:
                callback(count, iterate)
            if iterate.residual <= stopping.reduction * residuals[0]:
                stopped = "gradient"
                break
            if count >= stopping.iterations:
                stopped = "iterations"
                break
        step = iterate.step()
        calls = {name: n - calls_before[name] for name, n in problem.calls.items()}
        name = type(self).__name__
        return InnerResult(name, step, stopped, residuals, costs, calls, iterate.stored)
