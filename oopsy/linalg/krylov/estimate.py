"""What a Krylov method yields, and how it tells convergence from breakdown."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from oopsy.config.errors import NumericalError
from oopsy.linalg.carried import image, preimage
from oopsy.linalg.vectors import BlockVector

Map = Callable[[Any], Any]

ROUNDING = 1e-14  # relative sizes below this are noise in double precision
SINGLE = 1e-6  # and below this they may be, since operators can run in single precision


@dataclass(frozen=True)
class Estimate:
    """``x()`` forms the iterate, and is valid until the method resumes.

    ``residual`` is a norm of b − A x. ``decrease`` is bᵀx − ½ xᵀA x, where the method knows it.
    ``stored`` counts the vectors held, leaving out temporaries.
    """

    x: Callable[[], Any]
    residual: float
    decrease: float | None = None
    stored: int = 0


class Breakdown(NumericalError):
    """The matrix or the preconditioner is not what the method requires."""


def identity(x: Any) -> Any:
    return x


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise Breakdown("a product gave NaN or infinity")
    return value


def decrease(x: Any, b: Any, r: Any) -> float:
    """bᵀx − ½ xᵀA x, given the residual r."""
    return 0.5 * float(image(x).dots([preimage(b), preimage(r)]).sum())


class Gauge:
    """Measures rᵀz, where z = M r for an M that should be positive semi-definite.

    The measure is zero when rounding is all that is left, as when r lies in M's null space.
    """

    def __init__(self, complaint: str = "the inner product of the method is not positive") -> None:
        self._complaint = complaint
        self._gain = 0.0  # the largest |z| / |r| so far: a lower bound on |M|
        self.doubtful = False  # whether rounding may have decided the last measure's sign

    def __call__(self, r: Any, z: Any) -> float:
        rz, rr, zz, bound = _products(r, image(z))
        if not finite(rr + zz) or not rr:
            return 0.0
        self._gain = max(self._gain, math.sqrt(zz / rr))
        self.doubtful = abs(rz) <= max(SINGLE * bound, SINGLE**2 * self._gain * rr)
        if rz < 0 and not self.doubtful:
            raise Breakdown(self._complaint)
        return rz if rz > ROUNDING * bound else 0.0

    def accepts(self, curvature: float) -> bool:
        """Whether to go on along the direction that came from the last measure."""
        if finite(curvature) <= 0 and not self.doubtful:
            raise Breakdown("a search direction has negative curvature")
        return curvature > 0


def _products(r: Any, z: Any) -> tuple[float, float, float, float]:
    """rᵀz, rᵀr, zᵀz, and Cauchy's bound on the first by blocks, which may differ in units."""
    if isinstance(r, BlockVector):
        blocks = [_products(*pair) for pair in zip(r.parts, z.parts, strict=True)]
        rz, rr, zz, bound = (sum(block[i] for block in blocks) for i in range(4))
        return rz, rr, zz, bound
    if z is r:
        return (r.dot(r),) * 4
    (rz, rr), zz = r.dots([z, r]).tolist(), z.dot(z)
    return rz, rr, zz, math.sqrt(rr) * math.sqrt(zz)
