"""Observation operators that are a sparse matrix on named arrays."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from oopsy.fields.arrays import FieldIncrement
from oopsy.interfaces.obs_operator import ObsOperator
from oopsy.interfaces.observations import Observations


class Stencils(NamedTuple):
    """A sparse matrix by rows: indices into an increment's flat data, and their weights.

    Both arrays have the shape (observations, points of a stencil).
    """

    indices: np.ndarray
    weights: np.ndarray

    def gather(self, data: np.ndarray) -> np.ndarray:
        return np.vecdot(data[self.indices], self.weights)

    def scatter(self, values: np.ndarray, data: np.ndarray) -> None:
        shares = (self.weights * values[:, None]).astype(data.dtype, copy=False)
        np.add.at(data, self.indices.ravel(), shares.ravel())


class StencilOperator(ObsOperator):
    """A linear operator on a ``FieldGeometry``. A subclass defines ``stencils`` alone."""

    @abstractmethod
    def stencils(self, geometry: Any, observations: Observations) -> Stencils: ...

    def locate(self, geometry: Any, observations: Observations) -> Stencils:
        return self.stencils(geometry, observations)

    def simulate(self, state: Any, places: Stencils) -> np.ndarray:
        arrays = [state[name].ravel() for name in state.geometry.layout]
        return places.gather(arrays[0] if len(arrays) == 1 else np.concatenate(arrays))

    def linearize(self, state: Any, places: Stencils) -> Any:
        return state.geometry

    def tangent(self, point: Any, increment: FieldIncrement, places: Stencils) -> np.ndarray:
        return places.gather(increment.data)

    def adjoint(self, point: Any, values: np.ndarray, places: Stencils) -> FieldIncrement:
        total = point.increment()
        places.scatter(values, total.data)
        return total

    def add_adjoint(self, point: Any, values: np.ndarray, places: Stencils, total: Any) -> None:
        places.scatter(values, total.data)
