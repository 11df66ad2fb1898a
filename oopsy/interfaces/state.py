"""States, and the increments between them."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from oopsy.config.times import Time
from oopsy.linalg.vectors import Vector

if TYPE_CHECKING:
    import xarray as xr

    from oopsy.interfaces.geometry import Geometry


class Increment(Vector):
    """A difference of states: a vector on a ``geometry``, with no time of its own.

    A subclass defines ``copy``, ``zeros``, ``scale``, ``axpy``, ``dot`` and ``to_xarray``.
    ``dot`` is the plain sum of products of the values that ``to_xarray`` shows, where masked
    points may be NaN.
    """

    geometry: "Geometry"

    @abstractmethod
    def to_xarray(self) -> "xr.Dataset": ...

    def _shown(self) -> np.ndarray:
        return np.concatenate([np.ravel(v.values) for v in self.to_xarray().data_vars.values()])

    def to_array(self) -> np.ndarray:
        return self._shown()[~np.isnan(self.zeros()._shown())]

    def from_array(self, values: np.ndarray) -> Self:
        everywhere = self.zeros()._shown().astype(float)
        everywhere[~np.isnan(everywhere)] = np.ravel(values)
        dataset = self.to_xarray()
        pieces = np.split(everywhere, np.cumsum([v.size for v in dataset.values()]))
        data = {
            name: piece.reshape(dataset[name].shape)
            for name, piece in zip(dataset.data_vars, pieces[:-1], strict=True)
        }
        increment: Any = self.geometry.increment(dataset.copy(data=data))
        return increment


class State(ABC):
    """A model's fields on a ``geometry``, at one ``time``. Nothing changes a state once made."""

    geometry: "Geometry"
    time: Time

    @abstractmethod
    def __add__(self, increment: Any) -> Self: ...

    @abstractmethod
    def __sub__(self, other: Any) -> Increment: ...

    @abstractmethod
    def to_xarray(self) -> "xr.Dataset":
        """All that ``geometry.state`` needs to make this state again, apart from its time."""

    def non_finite(self) -> str | None:
        """The name of a variable that holds a NaN or an infinity, if any does."""
        fields = self.to_xarray().data_vars
        return next((str(name) for name, v in fields.items() if not np.isfinite(v).all()), None)
