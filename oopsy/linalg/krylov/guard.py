"""A check of positivity for the methods that would not notice its loss."""

from typing import Any

from oopsy.linalg.krylov.estimate import Gauge, Map


def guarded(A: Map, b: Any, M: Map) -> tuple[Map, Any, Map]:
    """The same arguments, but a product that shows A or M to be indefinite is a ``Breakdown``."""
    curvature, weight = Gauge("a search direction has negative curvature"), Gauge()

    def multiply(direction: Any) -> Any:
        product = A(direction)
        curvature(product, direction)
        return product

    def precondition(r: Any) -> Any:
        z = M(r)
        weight(r, z)
        return z

    return multiply, b, precondition
