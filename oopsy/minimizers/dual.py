"""Methods whose vectors have the size of the observations."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from oopsy.assimilation.problem import LinearizedProblem, Step
from oopsy.linalg.krylov.conjugate_gradients import cg
from oopsy.linalg.krylov.galerkin import lanczos
from oopsy.linalg.krylov.minimal_residual import minres
from oopsy.minimizers.base import Iterate
from oopsy.minimizers.krylov_minimizer import BasisMinimizer
from oopsy.minimizers.systems import Dual, ScaledDual


class RPCG(BasisMinimizer):
    """Restricted CG (Gratton and Tshimanga 2009): the iterates and keys of ``DRPCG``."""

    form, method = Dual, cg


class RPLanczos(BasisMinimizer):
    """The iterates of ``RPCG``, through the Lanczos process (Gürol et al. 2014)."""

    form, method = Dual, lanczos


class PSAS(BasisMinimizer):
    """CG on R + G B Gᵀ, scaled by R (Cohn et al. 1998), with the keys of ``DRPCG``.

    The cost need not fall on the way. Each outer loop starts again from the background.
    """

    form, method = ScaledDual, cg

    def iterate(self, problem: LinearizedProblem) -> Iterator[Iterate]:
        iterates = super().iterate(problem)
        if self.preconditioned:  # the residual's norm is then not the one that gives the cost
            iterates = (replace(iterate, cost=None) for iterate in iterates)
        first = next(iterates)
        # The dual method starts at s = b, which is the answer if nothing is left to solve.
        if first.residual:
            zero = Step(problem.zeros(), problem.zeros())
            cost = None if first.cost is None else problem.initial_cost()
            first = replace(first, solution=zero, cost=cost)
        yield first
        yield from iterates


class PSASMINRES(PSAS):
    """MINRES on the system of ``PSAS``, which steadies its cost (El Akkraoui and Gauthier 2010)."""

    name = "PSAS-MINRES"
    method = partial(minres, definite=True)
