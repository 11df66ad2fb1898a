"""The spectrum of a system, with or without a second-level preconditioner."""

from functools import partial

import numpy as np

from oopsy.linalg.krylov.galerkin import explore
from oopsy.linalg.preconditioners.base import Preconditioner
from oopsy.linalg.system import System


def eigenvalues(system: System, preconditioner: Preconditioner | None = None) -> np.ndarray:
    """All those of P A, largest first, from the dense matrix. For small problems."""
    matrix = system.matrix
    if preconditioner:
        matrix = preconditioner.operator(system) @ matrix
    # The matrix is self-adjoint in the system's inner product, so they are real.
    return np.sort(np.linalg.eigvals(matrix.to_dense()).real)[::-1]


def ritz_values(
    system: System, preconditioner: Preconditioner | None = None, steps: int = 50, seed: int = 0
) -> np.ndarray:
    """Estimates of the eigenvalues of P A, largest first, for ``steps`` products with A.

    They come from the Lanczos process on a random vector, and the outer ones converge first.
    """
    M = system.lift
    if preconditioner:
        preconditioner.prepare(system)
        M = partial(preconditioner.direction, system)
    start = system.rhs.random(np.random.default_rng(seed))
    return explore(system.apply, start, M, steps).ritz_values()
