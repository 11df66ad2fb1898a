"""Recognizing a variable's latitudes, longitudes and levels."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from oopsy import Axis, InputError

_PRESSURES = {"pa": 1.0, "hpa": 1e2, "kpa": 1e3, "mb": 1e2, "mbar": 1e2, "millibar": 1e2}
_PRESSURES |= {"dbar": 1e4, "decibar": 1e4, "bar": 1e5, "pascal": 1.0}
_LENGTHS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 1e-2, "centimeter": 1e-2, "km": 1e3}
_LENGTHS |= {"kilometer": 1e3, "kilometre": 1e3, "ft": 0.3048, "feet": 0.3048, "nmi": 1852.0}


def _unit(text: Any) -> str:
    return str(text).strip().lower().removesuffix("s")


def conversion(given: str, wanted: str | None) -> float:
    """The factor from one unit of length or pressure to another."""
    if _unit(given) == _unit(wanted):
        return 1.0
    for table in (_LENGTHS, _PRESSURES):
        if _unit(given) in table and _unit(wanted) in table:
            return table[_unit(given)] / table[_unit(wanted)]
    raise InputError(f"Cannot convert '{given}' to '{wanted or 'levels with no units'}'.")


def _evidence(name: str, attributes: Any, kind: str) -> int:
    """How surely a variable is the ``kind``: latitude or longitude."""
    standard, way = attributes.get("standard_name"), "n(orth)?" if kind == "latitude" else "e(ast)?"
    if str(standard).startswith(("grid_", "projection_")):
        return 0
    if standard == kind or re.fullmatch(
        f"degrees?[_ ]?{way}", str(attributes.get("units")).lower()
    ):
        return 2
    return int(bool(re.fullmatch(f"(nav_|x)?({kind}|{kind[:3]}|{kind[:4]})s?(_.*)?", name.lower())))


def is_position(name: str, attributes: Any) -> bool:
    return any(_evidence(name, attributes, kind) for kind in ("latitude", "longitude"))


def _find(dataset: Any, field: Any, kind: str) -> Any:
    named = str(field.encoding.get("coordinates") or field.attrs.get("coordinates")).split()
    ranked = [
        ((name in named, evidence, name in field.dims, name in field.coords), name)
        for name, variable in dataset.variables.items()
        if (evidence := _evidence(str(name), variable.attrs, kind))
        and set(variable.dims) & set(field.dims)
        and set(variable.dims) <= set(dataset[field.name].dims)
    ]
    if not ranked:
        return None
    found = dataset.variables[max(ranked, key=lambda pair: pair[0])[1]]
    found = found.isel({dim: 0 for dim in found.dims if dim not in field.dims})
    values = found.values
    if values.dtype == np.float32 and values.ndim == 1:
        values = values.astype(str)  # 0.1 was meant, and not 0.10000000149
    radians = _unit(found.attrs.get("units")) in ("rad", "radian")
    return found.copy(data=np.degrees(values.astype(float)) if radians else values.astype(float))


def positions(dataset: Any, field: Any) -> tuple[Any, Any] | None:
    """The latitude and the longitude of ``field``, as xarray Variables, if it has them."""
    latitude, longitude = (_find(dataset, field, kind) for kind in ("latitude", "longitude"))
    if latitude is not None and longitude is not None:
        return latitude, longitude
    mapping = field.attrs.get("grid_mapping") or field.encoding.get("grid_mapping")
    return _projected(dataset, field, mapping) if mapping in dataset.variables else None


def _projected(dataset: Any, field: Any, mapping: str) -> tuple[Any, Any] | None:
    import pyproj
    import xarray as xr

    def axis(letter: str, rotated: str) -> Any:
        names = {f"projection_{letter}_coordinate", f"grid_{rotated}", letter, f"r{rotated[:3]}"}
        for dim in field.dims:
            about = dataset[dim].attrs
            if names & {dim, about.get("standard_name"), str(about.get("axis")).lower()}:
                return dataset[dim] if dim in dataset.variables else None
        return None

    x, y = axis("x", "longitude"), axis("y", "latitude")
    if x is None or y is None:
        return None
    try:
        crs = pyproj.CRS.from_cf(dataset[mapping].attrs)
        earth = crs.source_crs or crs.geodetic_crs
        transform = pyproj.Transformer.from_crs(crs, earth, always_xy=True).transform
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise InputError(f"Cannot use the grid mapping '{mapping}': {error}.") from error
    scale = 1.0
    if crs.is_projected:
        scale = conversion(x.attrs.get("units", "m"), "m") / crs.axis_info[0].unit_conversion_factor
    lon, lat = transform(*np.meshgrid(scale * x.values.astype(float), scale * y.values))
    return xr.Variable((y.name, x.name), lat), xr.Variable((y.name, x.name), lon)


@dataclass(frozen=True)
class Levels:
    """A vertical dimension. With no coordinate, its ``values`` are the levels' indices."""

    dim: str
    values: np.ndarray
    axis: Axis

    @classmethod
    def of(cls, field: Any, dim: str) -> Self:
        along = [c for c in field.coords.values() if c.dims == (dim,) and c.dtype.kind in "fiu"]
        coordinate = field[dim] if dim in field.coords or not along else along[0]
        if coordinate.dtype.kind not in "fiu":
            raise InputError(f"The levels '{dim}' must be numbers.")
        values, about = coordinate.values.astype(str).astype(float), coordinate.attrs
        if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
            raise InputError(f"The levels '{dim}' must rise or fall throughout.")
        names = [str(coordinate.name), dim, about.get("standard_name")]
        units = about.get("units")
        if _unit(units) in _PRESSURES:
            names += ["pressure", "air_pressure"]
        elif str(about.get("positive")).lower() == "down":
            names += ["depth"]
        elif str(about.get("positive")).lower() == "up":
            names += ["height", "altitude"]
        return cls(dim, values, Axis(units, tuple(dict.fromkeys(filter(None, names)))))

    def locate(self, vertical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two levels around each place, and their linear weights: zero if outside."""
        order = np.argsort(self.values)
        knots = self.values[order]
        slack = 1e-6 * np.abs(knots).max()
        low, high = knots[0] - slack, knots[-1] + slack
        # The first level stands for its layer, up to a surface that is within one spacing of it.
        if _unit(self.axis.units) in _LENGTHS:
            low = -slack if 0 < knots[0] <= knots[1] - knots[0] else low
            high = slack if 0 < -knots[-1] <= knots[-1] - knots[-2] else high
        index = np.interp(np.nan_to_num(vertical), knots, np.arange(len(knots)))
        k = np.minimum(index.astype(np.intp), len(knots) - 2)
        weights = np.stack([k + 1 - index, index - k], 1)
        inside = (vertical >= low) & (vertical <= high)
        return order[np.add.outer(k, [0, 1])], weights * inside[:, None]
