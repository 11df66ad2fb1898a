"""Gaussian correlations on the ring, applied by FFT."""

from typing import Any

import numpy as np
from pydantic import PositiveFloat

from oopsy import Covariance
from oopsy.fields import FieldIncrement


class L95Covariance(Covariance):
    """σ² exp(−½ (d / ``length scale``)²), with the distance d in grid points.

    At long scales that matrix has negative eigenvalues. They are set to zero, and it has no inverse.
    """

    def __init__(
        self, geometry: Any, length_scale: PositiveFloat, standard_deviation: PositiveFloat = 1.0
    ) -> None:
        points = np.arange(geometry.size)
        distance = np.minimum(points, geometry.size - points)
        row = standard_deviation**2 * np.exp(-0.5 * (distance / length_scale) ** 2)
        self.eigenvalues = np.maximum(np.fft.rfft(row).real, 0.0)

    def _power(self, x: FieldIncrement, exponent: float) -> FieldIncrement:
        spectrum = np.fft.rfft(x.data) * self.eigenvalues**exponent
        return x.wrap(np.fft.irfft(spectrum, x.data.size))

    def multiply(self, x: FieldIncrement) -> FieldIncrement:
        return self._power(x, 1)

    def solve(self, x: FieldIncrement) -> FieldIncrement:
        return self._power(x, -1) if self.supports("solve") else super().solve(x)

    def sqrt(self, v: FieldIncrement) -> FieldIncrement:
        return self._power(v, 0.5)

    sqrt_adjoint = sqrt

    def supports(self, method: str) -> bool:
        return method != "solve" or bool(self.eigenvalues.min() > 1e-14 * self.eigenvalues.max())
