"""Methods on the least-squares problem itself: fit (G s, s) to (d, b), in the norms of R⁻¹ and B⁻¹.

They use the control variable of the square root where B has one. Otherwise they run in the inner
product of B, on vectors that carry B⁻¹ s.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

from oopsy.assimilation.problem import LinearizedProblem
from oopsy.linalg.carried import Carried, image, preimage
from oopsy.linalg.krylov.basis import Basis
from oopsy.linalg.krylov.least_squares import LeastSquares, cgls, lsmr, lsqr
from oopsy.linalg.vectors import BlockVector
from oopsy.minimizers.base import Iterate, Minimizer
from oopsy.minimizers.krylov_minimizer import Reorthogonalization, step_of, window_of
from oopsy.minimizers.systems import BPreconditioned, SquareRoot


class CGLS(Minimizer):
    """The iterates of ``DRPCG``, from the misfit. ``reorthogonalization`` is as there."""

    method: ClassVar[Any] = cgls

    def __init__(self, reorthogonalization: Reorthogonalization = "full") -> None:
        self.window = window_of(reorthogonalization)

    def iterate(self, problem: LinearizedProblem) -> Iterator[Iterate]:
        G, B, R = problem.G, problem.B, problem.R
        rooted = B.supports("sqrt")
        system = SquareRoot(problem) if rooted else BPreconditioned(problem)
        b = problem.b_root if rooted else Carried(problem.b, problem.b_hat)

        def K(direction: Any) -> BlockVector:
            return BlockVector([G(system.step(direction).s), direction.copy()])

        def adjoint(u: BlockVector) -> Any:
            forcing = G.adjoint(R.solve(u[0]))
            return (B.sqrt_adjoint(forcing) if rooted else forcing) + preimage(u[1])

        def inner(u: BlockVector, w: BlockVector) -> float:
            return u[0].dot(R.solve(w[0])) + image(u[1]).dot(preimage(w[1]))

        stacked = LeastSquares(K, adjoint, BlockVector([problem.d, b]), inner, system.lift)
        for estimate in type(self).method(stacked, Basis(self.window)):
            step = partial(step_of, system, estimate)
            yield Iterate(step, estimate.residual, system.cost(estimate), estimate.stored)


class LSQR(CGLS):
    """The iterates of ``CGLS``, through Golub and Kahan's bidiagonalization."""

    method = lsqr


class LSMR(CGLS):
    """The iterates of ``MINRES``, through Golub and Kahan's bidiagonalization."""

    method = lsmr
