"""Methods on the square-root system, in the control variable v of s = U v."""

from typing import Any, ClassVar

from oopsy.linalg.krylov.conjugate_gradients import cg
from oopsy.linalg.krylov.galerkin import lanczos
from oopsy.minimizers.krylov_minimizer import BasisMinimizer
from oopsy.minimizers.systems import SquareRoot


class SqrtCG(BasisMinimizer):
    """Conjugate gradients on I + Uᵀ Gᵀ R⁻¹ G U, with the keys of ``DRPCG``."""

    form, needs = SquareRoot, ("sqrt",)
    method: ClassVar[Any] = cg


class SqrtLanczos(SqrtCG):
    """The iterates of ``SqrtCG`` through the Lanczos process, as at ECMWF (Fisher et al. 2009)."""

    method = lanczos
