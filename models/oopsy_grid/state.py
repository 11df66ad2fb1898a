"""A state on a grid with land."""

from typing import TYPE_CHECKING, Any

import numpy as np

from oopsy.fields import FieldState

if TYPE_CHECKING:
    import xarray as xr


class GridState(FieldState):
    """Where the background is missing, ``arrays`` hold zero and ``to_xarray`` shows NaN."""

    geometry: Any

    def to_xarray(self) -> "xr.Dataset":
        return self.geometry.label({name: shown(self, name) for name in self.arrays})


def shown(field: Any, name: str) -> Any:
    """A variable of a state or an increment, with the background's gaps and repeated columns."""
    geometry = field.geometry
    return np.where(geometry.present[name], geometry.layouts[name].repeated(field[name]), np.nan)
