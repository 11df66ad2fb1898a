"""The change of resolution or precision between the cost function and an inner loop."""

from oopsy.interfaces.geometry import Geometry
from oopsy.linalg.operators import Operator


def transfer(source: Geometry, target: Geometry) -> Operator:
    """S: increments of ``source`` to ``target``. Between one and the same geometry it copies."""
    if target is source:
        return Operator.symmetric(lambda dx: dx.copy(), source.increment())
    return Operator(
        target.regrid,
        lambda dx: target.regrid_adjoint(dx, source),
        source.increment(),
        target.increment(),
    )
