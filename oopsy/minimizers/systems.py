"""The linear systems whose solution minimizes J. They differ in their vectors and inner product."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from oopsy.assimilation.problem import LinearizedProblem, Step
from oopsy.linalg.carried import image, preimage
from oopsy.linalg.krylov.estimate import Estimate
from oopsy.linalg.operators import Operator
from oopsy.linalg.system import System
from oopsy.linalg.vectors import ArrayVector, BlockVector


class Form(System):
    """A system of a linearized ``problem``."""

    def __init__(self, problem: LinearizedProblem) -> None:
        self.problem, self.initial_cost = problem, problem.initial_cost()

    @abstractmethod
    def step(self, direction: Any) -> Step:
        """The step that a solution of the system stands for."""

    def cost(self, estimate: Estimate) -> float | None:
        """J at a Krylov method's estimate."""
        return None if estimate.decrease is None else self.initial_cost - estimate.decrease


class _InControlSpace(Form):
    @cached_property
    def rhs(self) -> Any:
        return self.problem.rhs()

    def coarser(self) -> Sequence[System]:
        return [type(self)(level) for level in self.problem.coarser()]


class BPreconditioned(_InControlSpace):
    """(I + Gᵀ R⁻¹ G B) ŝ = B⁻¹b + Gᵀ R⁻¹ d, in the inner product of B. The step is B ŝ."""

    def metric(self, x: Any) -> Any:
        return self.problem.B.multiply(x)

    def apply(self, direction: Any) -> Any:
        product = self.problem.observation_hessian(image(direction))
        product.axpy(1.0, preimage(direction))
        return product

    def step(self, direction: Any) -> Step:
        return Step(image(direction), preimage(direction))


class Primal(_InControlSpace):
    """The Hessian B⁻¹ + Gᵀ R⁻¹ G times ``first_level``, by default B, in that inner product."""

    def __init__(self, problem: LinearizedProblem, first_level: Operator | None = None) -> None:
        super().__init__(problem)
        self._hessian, self._first_level = problem.hessian, first_level or problem.first_level

    def metric(self, x: Any) -> Any:
        return self._first_level(x)

    def apply(self, direction: Any) -> Any:
        return self._hessian(image(direction))

    def transposed(self, y: Any) -> Any:
        return self.metric(self._hessian(y))

    def step(self, direction: Any) -> Step:
        return Step(image(direction))


class SquareRoot(_InControlSpace):
    """(I + Uᵀ Gᵀ R⁻¹ G U) v = Uᵀ(B⁻¹b + Gᵀ R⁻¹ d), in the Euclidean inner product. s is U v."""

    @cached_property
    def rhs(self) -> Any:
        problem = self.problem
        return problem.b_root + problem.B.sqrt_adjoint(
            problem.G.adjoint(problem.R.solve(problem.d))
        )

    def metric(self, x: Any) -> Any:
        return x.copy()

    def lift(self, x: Any) -> Any:
        return x

    def apply(self, direction: Any) -> Any:
        B = self.problem.B
        product = B.sqrt_adjoint(self.problem.observation_hessian(B.sqrt(direction)))
        product.axpy(1.0, direction)
        return product

    def transposed(self, y: Any) -> Any:
        return self.apply(y)

    def step(self, direction: Any) -> Step:
        return Step(self.problem.B.sqrt(direction), root=direction)


class Dual(Form):
    """(I + R⁻¹ G B Gᵀ) λ = R⁻¹ d, in the inner product of G B Gᵀ. The step is B Gᵀ λ.

    B⁻¹b lies outside the range of Gᵀ. So G gains it as one more row, which R⁻¹ does not weigh, and
    λ one more component (Gürol et al. 2014). The iterates are then those of ``BPreconditioned``.
    """

    def __init__(self, problem: LinearizedProblem) -> None:
        super().__init__(problem)
        self._b_hat = problem.b_hat

    @cached_property
    def rhs(self) -> Any:
        extra = ArrayVector([1.0 if self._b_hat.norm() else 0.0])
        return BlockVector([self.problem.R.solve(self.problem.d), extra])

    def _step(self, x: Any) -> Step:
        hat = self.problem.G.adjoint(x[0])
        hat.axpy(x[1].data[0], self._b_hat)
        return Step(self.problem.B.multiply(hat), hat)

    def metric(self, x: Any) -> Any:
        s = self._step(x).s
        return BlockVector([self.problem.G(s), ArrayVector([self._b_hat.dot(s)])])

    def apply(self, direction: Any) -> Any:
        product = preimage(direction).copy()
        product[0].axpy(1.0, self.problem.R.solve(image(direction)[0]))
        return product

    def adopt(self, x: Any) -> Any:
        return BlockVector([x[0], x[1].zeros()])  # the extra row was another

    def step(self, direction: Any) -> Step:
        return self._step(preimage(direction))


class ScaledDual(Form):
    """(R + G B Gᵀ) R⁻¹ y = d − G b, in the inner product of R⁻¹. The step is b + B Gᵀ R⁻¹ y."""

    @cached_property
    def rhs(self) -> Any:
        return self.problem.d - self.problem.G(self.problem.b)

    def metric(self, x: Any) -> Any:
        return self.problem.R.solve(x)

    def apply(self, direction: Any) -> Any:
        return self.problem.dual_matrix(image(direction))

    def transposed(self, y: Any) -> Any:
        return self.metric(self.problem.dual_matrix(y))

    def step(self, direction: Any) -> Step:
        problem = self.problem
        hat = problem.G.adjoint(image(direction))
        return Step(problem.b + problem.B.multiply(hat), problem.b_hat + hat)

    def cost(self, estimate: Estimate) -> float | None:
        """The dual function, and the duality gap: half the squared residual in the norm of R⁻¹."""
        if estimate.decrease is None:
            return None
        return estimate.decrease + 0.5 * estimate.residual**2
