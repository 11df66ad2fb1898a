"""Observing the ring."""

from typing import Any

import numpy as np
from pydantic import NonNegativeInt, PositiveFloat

from oopsy import Observations
from oopsy.fields import StencilOperator, Stencils
from oopsy.observations import BackgroundCheck


class NearestPoint(StencilOperator):
    """An observation at ``location`` p, from 0 to 1, is the value at point round(p·n) mod n."""

    def screen(self, geometry: Any, observations: Observations) -> np.ndarray:
        location = observations.column("location")
        return np.where((location >= 0) & (location <= 1), "", "outside domain").astype(object)

    def stencils(self, geometry: Any, observations: Observations) -> Stencils:
        points = np.floor(observations.column("location") * geometry.size + 0.5).astype(np.intp)
        return Stencils(points[:, None] % geometry.size, np.ones((len(points), 1)))


class L95BackgroundCheck(BackgroundCheck):
    """As in OOPS's Lorenz 95, ``threshold`` is absolute."""

    def __init__(
        self,
        threshold: PositiveFloat | None = None,
        absolute_threshold: PositiveFloat | None = None,
        inflate_obs_error: PositiveFloat | None = None,
        apply_at_iterations: NonNegativeInt | list[NonNegativeInt] | str = 0,
    ) -> None:
        limit = min(filter(None, (threshold, absolute_threshold)), default=None)
        super().__init__(None, limit, inflate_obs_error, apply_at_iterations)
