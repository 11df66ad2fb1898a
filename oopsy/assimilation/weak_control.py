"""The control vector of a weak constraint, and its covariance D = diag(B, Q₁, …)."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from oopsy.assimilation.control import Coefficients, ControlSpace
from oopsy.covariances.diagonal import by_variable
from oopsy.interfaces.covariance import BlockDiagonal, Covariance
from oopsy.interfaces.geometry import Geometry
from oopsy.linalg.vectors import BlockVector
from oopsy.observations.bias import Bias


class Perfect(Covariance):
    """Q = 0: the model makes no error."""

    def multiply(self, x: Any) -> Any:
        return x.zeros()

    sqrt = sqrt_adjoint = multiply


class WeakControl(ControlSpace):
    """One block for each sub-window. The first is the strong constraint's control vector.

    So the first block's cost is Jb, and the others' is Jq. ``blocks`` are those of D.
    """

    def __init__(
        self, geometry: Geometry, B: Covariance, Qs: Sequence[Covariance], biases: Sequence[Bias]
    ) -> None:
        super().__init__(geometry.increment(), B, biases)
        self._geometry, self._background_error = geometry, B
        self.blocks = [self.B, *Qs]
        self.zero = BlockVector([self.zero, *[geometry.increment()] * len(Qs)])
        self.B = BlockDiagonal(self.blocks)

    def split(self, s: Any) -> tuple[list[Any], Coefficients]:
        """Each sub-window's increment, and the estimated coefficients."""
        first, coefficients = super().split(s[0])
        return [first, *s.parts[1:]], coefficients

    def join(self, dx: Any, coefficients: Sequence[Mapping[str, float]]) -> BlockVector:
        return BlockVector([super().join(dx[0], coefficients), *dx[1:]])

    @cached_property
    def magnitudes(self) -> BlockVector:
        """The typical background error of each element, for one product with B a variable."""
        geometry, deviations = self._geometry, {}
        for name in geometry.variables:
            probe = geometry.increment().random(np.random.default_rng(0))
            probe.multiply(by_variable(geometry, {name: 1.0}))
            variance = probe.dot(self._background_error.multiply(probe)) / probe.dot(probe)
            deviations[name] = max(variance, 0.0) ** 0.5
        largest = max(deviations.values()) or 1.0  # for the variables that are not analysed
        field = by_variable(
            geometry, {name: value or largest for name, value in deviations.items()}
        )
        return self.join([field] * len(self.blocks), [b.standard_deviations for b in self.biases])
