"""Observing the streamfunction and the wind, by linear interpolation in x, y and z.

Beyond the outer rows and layers, values are extrapolated. Winds are centred differences of ψ on
the grid, so each observation is a short weighted sum of ψ.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from oopsy import InputError, Observations, ObsOperator
from oopsy.fields import FieldIncrement, Stencils
from oopsy_qg import channel


class _Sums(NamedTuple):
    """Weights on the grid's ψ, and on the ψ of each layer's southern and northern wall."""

    stencils: Stencils
    walls: np.ndarray

    def of(self, state: Any) -> np.ndarray:
        walls = np.concatenate([state["x_south"], state["x_north"]])
        return self.stencils.gather(state) + self.walls @ walls


class _Operator(ObsOperator):
    """The ``point`` of the linear methods is the geometry, with the Jacobian as stencils."""

    #: Each variable that the operator observes, and the name of its bias predictor.
    predictors: ClassVar[dict[str, str]]

    def screen(self, geometry: Any, observations: Observations) -> np.ndarray:
        if others := set(observations.variable) - self.predictors.keys():
            raise InputError(
                f"The operator {type(self).__name__} cannot observe '{min(others)}'. "
                "Give 'obs operator' the same 'obs type' as 'obs space'."
            )
        lon, lat, z = map(observations.column, ("lon", "lat", "z"))
        south, north = channel.latitude(np.array([0, channel.WIDTH]))
        # OOPS draws its heights over the standard depth, whatever the layers.
        top = max(geometry.depths.sum(), channel.STANDARD_DEPTH)
        inside = (abs(lon) <= 360) & (lat >= south) & (lat <= north) & (z >= 0) & (z <= top)
        return np.where(inside, "", "outside domain").astype(object)

    def simulate(self, state: Any, places: Any) -> np.ndarray:
        return places.of(state)

    def linearize(self, state: Any, places: Any) -> tuple[Any, Stencils]:
        return state.geometry, places.stencils

    def tangent(self, point: Any, increment: FieldIncrement, places: Any) -> np.ndarray:
        return point[1].gather(increment)

    def adjoint(self, point: Any, values: np.ndarray, places: Any) -> FieldIncrement:
        total = point[0].increment()
        self.add_adjoint(point, values, places, total)
        return total

    def add_adjoint(self, point: Any, values: np.ndarray, places: Any, total: Any) -> None:
        point[1].scatter(values, total)

    def bias_predictors(self, observations: Observations) -> dict[str, np.ndarray]:
        return {name: 1.0 * (observations.variable == v) for v, name in self.predictors.items()}


class Stream(_Operator):
    """The streamfunction ``x``. Its bias predictor is ``stream``."""

    predictors: ClassVar = {"x": "stream"}

    def locate(self, geometry: Any, observations: Observations) -> _Sums:
        return _sums(geometry, *_corners(geometry, observations))


class Wind(_Operator):
    """The wind's components ``u`` and ``v``. Their bias predictors are ``uwind`` and ``vwind``."""

    predictors: ClassVar = {"u": "uwind", "v": "vwind"}

    def locate(self, geometry: Any, observations: Observations) -> _Sums:
        return _wind(geometry, observations, observations.variable == "u")


class WindSpeed(_Operator):
    """The ``speed`` of the interpolated wind. Its bias predictor is ``wspeed``."""

    predictors: ClassVar = {"speed": "wspeed"}

    def locate(self, geometry: Any, observations: Observations) -> list[_Sums]:
        return [_wind(geometry, observations, np.array([zonal])) for zonal in (True, False)]

    def simulate(self, state: Any, places: list[_Sums]) -> np.ndarray:
        return np.hypot(*(part.of(state) for part in places))

    def linearize(self, state: Any, places: list[_Sums]) -> tuple[Any, Stencils]:
        speed = self.simulate(state, places)
        speed[speed == 0] = np.inf  # a calm has no derivative
        weights = [part.stencils.weights * (part.of(state) / speed)[:, None] for part in places]
        indices = [part.stencils.indices for part in places]
        return state.geometry, Stencils(np.hstack(indices), np.hstack(weights))


def _corners(geometry: Any, observations: Observations) -> list[np.ndarray]:
    """The layers, rows, columns and weights of the eight points around each observation."""
    x = channel.easting(observations.column("lon"))
    layer, up = _bracket(geometry.z, observations.column("z"))
    row, north = _bracket(geometry.y, channel.northing(observations.column("lat")))
    column, east = np.divmod(x / geometry.dx - 0.5, 1)
    k, j, i = np.indices((2, 2, 2)).reshape(3, 8)
    weights = np.ones((len(observations), 8))
    for side, fraction in ((k, up), (j, north), (i, east)):
        weights = weights * np.where(side, fraction[:, None], 1 - fraction[:, None])
    layers = np.minimum(layer[:, None] + k, geometry.nz - 1)
    return [layers, row[:, None] + j, column.astype(np.intp)[:, None] + i, weights]


def _bracket(axis: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval nearest to each position, and the fraction of the way along it."""
    if len(axis) == 1:
        return np.zeros(len(at), np.intp), np.zeros(len(at))
    below = np.clip(np.searchsorted(axis, at) - 1, 0, len(axis) - 2)
    return below, (at - axis[below]) / (axis[below + 1] - axis[below])


def _wind(geometry: Any, observations: Observations, zonal: np.ndarray) -> _Sums:
    """u = −∂ψ/∂y in the rows that are ``zonal``, and v = ∂ψ/∂x in the others."""
    k, j, i, weights = _corners(geometry, observations)
    dj = zonal[:, None].astype(np.intp)
    weights = weights * np.where(dj, -0.5 / geometry.dy, 0.5 / geometry.dx)
    sides = (k, k), (j + dj, j - dj), (i + (1 - dj), i - (1 - dj)), (weights, -weights)
    return _sums(geometry, *map(np.hstack, sides))


def _sums(geometry: Any, k: np.ndarray, j: np.ndarray, i: np.ndarray, weights: np.ndarray) -> _Sums:
    """Rows −1 and ``ny`` are the walls."""
    on_wall = (j < 0) | (j >= geometry.ny)
    walls = np.zeros((len(weights), 2 * geometry.nz))
    wall = k + geometry.nz * (j > 0)
    np.add.at(walls, (np.nonzero(on_wall)[0], wall[on_wall]), weights[on_wall])
    indices = np.ravel_multi_index((k, j, i), geometry.shapes["x"], ("raise", "clip", "wrap"))
    return _Sums(Stencils(indices, np.where(on_wall, 0.0, weights)), walls)
