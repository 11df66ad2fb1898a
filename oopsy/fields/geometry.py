"""The geometry of named arrays."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from oopsy.config.errors import InputError
from oopsy.config.times import Time, date
from oopsy.fields import netcdf
from oopsy.fields.arrays import FieldIncrement, FieldState
from oopsy.interfaces.geometry import Geometry
from oopsy.interfaces.state import Increment, State

if TYPE_CHECKING:
    import xarray as xr

MAX_POINTS = 2**31 - 1


class FieldGeometry(Geometry):
    """A geometry whose states are named arrays. It supplies State, Increment and netCDF files.

    ``coordinates`` gives each dimension its values, or just its length. ``variables`` gives each
    variable its dimensions. ``auxiliary`` fields, such as boundary values, belong to states but
    not to increments. ``attributes`` holds the netCDF attributes of any of these, by name.
    """

    dtype: type = np.float64

    def __init__(
        self,
        coordinates: Mapping[str, Any],
        variables: Mapping[str, Sequence[str]],
        auxiliary: Mapping[str, Sequence[str]] | None = None,
        attributes: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        lengths = {name: len(c) if np.ndim(c) else int(c) for name, c in coordinates.items()}
        self.dimensions = {
            name: (dims,) if isinstance(dims, str) else tuple(dims)
            for name, dims in {**variables, **(auxiliary or {})}.items()
        }
        if unknown := {dim for dims in self.dimensions.values() for dim in dims} - lengths.keys():
            raise InputError(f"The dimension '{min(unknown)}' has no entry in the coordinates.")
        self.shapes = {n: tuple(lengths[d] for d in dims) for n, dims in self.dimensions.items()}
        #: Each variable's slice of an increment's flat data, and its shape.
        self.layout: dict[str, tuple[slice, tuple[int, ...]]] = {}
        self.size = 0
        for name in variables:
            start, self.size = self.size, self.size + math.prod(self.shapes[name])
            self.layout[name] = slice(start, self.size), self.shapes[name]
        if self.size > MAX_POINTS:
            raise InputError(f"{self.size:,} values are beyond the limit of {MAX_POINTS:,}.")
        self.coordinates = {
            name: np.asarray(c) if np.ndim(c) else np.arange(c) for name, c in coordinates.items()
        }
        self.attributes = dict(attributes or {})

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.layout)

    def state(self, fields: Any, time: Time | str) -> FieldState:
        """A state from a Dataset, or from a mapping of names to arrays."""
        arrays = {
            name: np.array(self._field(fields, name), float, order="C") for name in self.shapes
        }
        return FieldState(self, arrays, date(time, self.calendar))

    def increment(self, fields: Any = None) -> FieldIncrement:
        """An increment from a Dataset or a mapping of names to arrays, or else zero."""
        increment = FieldIncrement(self, np.zeros(self.size, self.dtype))
        if fields is not None:
            for name in self.layout:
                increment[name][...] = self._field(fields, name)
        return increment

    def _field(self, fields: Any, name: str) -> Any:
        if name not in fields:
            raise InputError(f"The variable '{name}' is missing: found {list(fields)}.")
        values = fields[name]
        if set(getattr(values, "dims", ())) == set(self.dimensions[name]) != set():
            values = values.transpose(*self.dimensions[name])
        if np.shape(values) != self.shapes[name]:
            raise InputError(
                f"'{name}' has the shape {np.shape(values)}, but the geometry's is "
                f"{self.shapes[name]}."
            )
        return values

    def label(self, arrays: Mapping[str, Any]) -> "xr.Dataset":
        """The arrays as a Dataset, with no copy."""
        import xarray as xr

        about = self.attributes.get
        used = {dim for name in arrays for dim in self.dimensions[name]}
        return xr.Dataset(
            {name: (self.dimensions[name], array, about(name)) for name, array in arrays.items()},
            {dim: (dim, c, about(dim)) for dim, c in self.coordinates.items() if dim in used},
        )

    def write_states(
        self,
        filename: str,
        states: Sequence[State],
        increments: Sequence[Increment] = (),
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        netcdf.write_series(filename, self, states, increments, attributes or {})

    def in_single_precision(self) -> Self:
        other = copy.copy(self)
        other.dtype = np.float32
        return other

    def resample(self, name: str, values: np.ndarray, source: Any) -> np.ndarray:
        """One array of the geometry ``source``, on this grid. Define it to change resolution."""
        raise self._fixed_resolution()

    def resample_adjoint(self, name: str, values: np.ndarray, source: Any) -> np.ndarray:
        """The adjoint of ``resample``: from this grid to that of ``source``."""
        raise self._fixed_resolution()

    def regrid_state(self, state: Any) -> FieldState:
        if state.geometry.shapes == self.shapes:
            return type(state)(self, state.arrays, state.time)
        arrays = {name: self.resample(name, state[name], state.geometry) for name in self.shapes}
        return self.state(arrays, state.time)

    def regrid(self, increment: Any) -> FieldIncrement:
        source = increment.geometry
        if source.shapes == self.shapes:
            return FieldIncrement(self, increment.data.astype(self.dtype))
        return self.increment({n: self.resample(n, increment[n], source) for n in self.layout})

    def regrid_adjoint(self, increment: Any, source: Any) -> FieldIncrement:
        if source.shapes == self.shapes:
            return source.regrid(increment)
        arrays = {
            name: self.resample_adjoint(name, increment[name], source) for name in self.layout
        }
        return source.increment(arrays)
