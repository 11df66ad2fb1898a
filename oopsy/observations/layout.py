"""From a file's table to observations: which of its columns and rows hold which variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from oopsy.config.errors import InputError, suggest
from oopsy.interfaces.geometry import Geometry
from oopsy.interfaces.observations import Observations, column_key
from oopsy.observations import recognition
from oopsy.observations.reading import Part
from oopsy.observations.table import FORMAT, FORMAT_NAME, Column, Table, text_array


@dataclass(frozen=True)
class Layout:
    """What the keys of ``obs space`` say of a table. With no ``variables``, any that it has."""

    geometry: Geometry
    variables: Mapping[str, str]
    coordinates: Mapping[str, str | Sequence[str]]
    where: Mapping[str, Any]
    units: str | Mapping[str, str]

    def __post_init__(self) -> None:
        axes = {"time", *(axis for name in self.wanted for axis in self.geometry.axes(name))}
        for name, given in self.coordinates.items():
            if name not in axes:
                raise InputError(f"'{name}' is no coordinate here. {suggest(name, sorted(axes))}")
            if name != "time" and not isinstance(given, str):
                raise InputError(f"Give one column's name for '{name}'.")

    @property
    def wanted(self) -> Mapping[str, str]:
        return self.variables or {name: name for name in self.geometry.variables}

    def headings(self) -> list[str]:
        """The names by which a header is known."""
        names = [*self.wanted.values(), *self.where, *recognition.VALUES]
        names += [name for part in recognition.PARTS for name in part]
        names += [*recognition.DATES, *recognition.TIMES, *recognition.STAMPS]
        for given in self.coordinates.values():
            names += [given] if isinstance(given, str) else given
        for variable in self.wanted:
            for name, axis in self.geometry.axes(variable).items():
                names += recognition.axis_names(name, axis)
        return names

    def nothing(self) -> Observations:
        axes = {axis: np.zeros(0) for name in self.wanted for axis in self.geometry.axes(name)}
        return Observations(time=[], value=[], coordinates=axes)

    def read(self, table: Table) -> tuple[Observations, float]:
        """All values, one variable after another, and the resolution of their times in seconds."""
        if not table.columns:
            return self.nothing(), 0.0
        if version := table.find(FORMAT_NAME):
            if (table.numbers(version)[0] > FORMAT).any():
                raise table.error("it was written by a newer oopsy. Upgrade to read it.")
            layout = replace(self, coordinates={})
            parts = layout._long(table, table.get("value"), {name: name for name in self.wanted})
        else:
            parts = self._parts(table)
        if not parts:
            return self.nothing(), 0.0
        if not isinstance(self.units, str):
            known = {"time", *self.wanted, *(c.name for c in table.columns)}
            known |= {axis for name in self.wanted for axis in self.geometry.axes(name)}
            for name in self.units:
                if column_key(name) not in map(column_key, known):
                    raise table.error(f"'units' names '{name}'. {suggest(name, sorted(known))}")
        return concatenate([part.read() for part in parts]), max(p.resolution for p in parts)

    def _parts(self, table: Table) -> list[Part]:
        found = {name: table.find(column) for name, column in self.wanted.items()}
        if not any(found.values()) and (value := table.find(*recognition.VALUES)):
            if table.find("variable"):
                return self._long(table, value, self.wanted)
            if len(found) == 1 and not self.variables:
                found = dict.fromkeys(found, value)
        for name, column in self.wanted.items():
            if not found[name] and (self.variables or not any(found.values())):
                raise table.error(
                    f"there is no column '{column}'. {table.hint(column)} "
                    f"Name it with 'variables: {{{name}: COLUMN}}'."
                )
        return [Part(self, table.around(c), name, c.name) for name, c in found.items() if c]

    def _long(self, table: Table, value: Column, labels: Mapping[str, str]) -> list[Part]:
        """A part for each variable and unit, where columns hold ``variable`` and ``value``."""
        table, parts = table.around(value), []
        units = table.find("units", "unit")
        names = text_array(table.get("variable").texts())
        kinds = text_array(units.texts() if units else [value.units] * len(names))
        for label, unit in dict.fromkeys(zip(names, kinds, strict=True)):
            rows = (names == label) & (kinds == unit)
            columns = [
                replace(c, values=c.values[rows], attributes={"units": unit})
                if c.name == value.name
                else replace(c, values=c.values[rows])
                for c in table.columns
            ]
            matches = [name for name, given in labels.items() if given == label]
            matches += [
                name for name, given in labels.items() if column_key(given) == column_key(label)
            ]
            piece = replace(table, columns=columns, rows=table.rows[rows])
            parts.append(Part(self, piece, (*matches, label)[0], value.name, bool(matches)))
        if parts and not any(part.wanted for part in parts):
            label = next(iter(labels.values()))
            raise table.error(f"no row's 'variable' is '{label}'. {suggest(label, names[:1000])}")
        return parts


def concatenate(parts: Sequence[Observations]) -> Observations:
    """One table after another. A coordinate or column that a table lacks is NaN there."""
    if len(parts) == 1:
        return parts[0]

    def column(tables: list[Mapping[str, np.ndarray]], name: str) -> np.ndarray:
        pairs = zip(tables, parts, strict=True)
        pieces = [table.get(name, np.full(len(part), np.nan)) for table, part in pairs]
        if any(piece.dtype.kind in "OM" for piece in pieces):
            pieces = [text_array(Column(name, piece).texts()) for piece in pieces]
        return np.concatenate(pieces)

    joined: dict[str, Any] = {}
    for name in (field.name for field in fields(Observations)):
        items = [getattr(part, name) for part in parts]
        if isinstance(items[0], Mapping):
            joined[name] = {n: column(items, n) for n in dict.fromkeys(n for t in items for n in t)}
        else:
            joined[name] = np.concatenate(items)
    return Observations(**joined)
