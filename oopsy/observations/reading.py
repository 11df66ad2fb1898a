"""From a file's table to observations, in the model's names, units and calendar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from oopsy.config.errors import InputError, suggest, warn
from oopsy.interfaces.geometry import Geometry
from oopsy.interfaces.observations import Observations, column_key
from oopsy.observations import recognition
from oopsy.observations.stamps import read_times
from oopsy.observations.table import FORMAT, FORMAT_NAME, Column, Table, text_array
from oopsy.observations.units import conversion

NOT_SELECTED = "not selected"
NO_TIME = -(2**62)  # the time of a row that has none
_LIMITS = {"latitude": 90.0, "longitude": 360.0}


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

    def _parts(self, table: Table) -> list["_Part"]:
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
        return [_Part(self, table.around(c), name, c.name) for name, c in found.items() if c]

    def _long(self, table: Table, value: Column, labels: Mapping[str, str]) -> list["_Part"]:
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
            parts.append(_Part(self, piece, (*matches, label)[0], value.name, bool(matches)))
        if parts and not any(part.wanted for part in parts):
            label = next(iter(labels.values()))
            raise table.error(f"no row's 'variable' is '{label}'. {suggest(label, names[:1000])}")
        return parts


class _Part:
    """The rows of one variable. A row keeps the first reason that is found to reject it."""

    def __init__(
        self, layout: Layout, table: Table, variable: str, column: str, wanted: bool = True
    ) -> None:
        self.layout, self.table, self.variable, self.wanted = layout, table, variable, wanted
        self.value = table.get(column)
        self.rejected = np.full(len(table.rows), "" if wanted else NOT_SELECTED, object)
        self.resolution = 0.0
        self._taken = {self.value.name, FORMAT_NAME}

    def read(self) -> Observations:
        table, geometry = self.table, self.layout.geometry
        self._select()
        time = self._times()
        coordinates = self._coordinates()
        value = self._numbers(self.value, "value")
        target = geometry.units(self.variable) if self.wanted else None
        units = self._units(self.value, self.variable, default=True)
        factor, offset = self._conversion(self.value, units, target)
        columns = {c.name: table.typed(c) for c in table.columns if c.name not in self._taken}
        with np.errstate(over="ignore"):
            return Observations(
                time=time,
                value=factor * value + offset,
                error=self._errors(units or target, columns) * abs(factor),
                variable=self.variable,
                coordinates=coordinates,
                columns=columns,
                rejected=self.rejected,
                row=table.rows,
                unit_factor=abs(factor),
            )

    def _reject(self, rows: np.ndarray, reason: str) -> None:
        self.rejected[rows & (self.rejected == "")] = reason

    def _select(self) -> None:
        table = self.table
        if table.find(FORMAT_NAME):
            self._reject(table.get("rejected").values == NOT_SELECTED, NOT_SELECTED)
        for name, given in self.layout.where.items():
            column, chosen = table.get(name), np.zeros(len(table.rows), bool)
            for value in given if isinstance(given, list | tuple) else [given]:
                if isinstance(value, str):
                    chosen |= text_array(column.texts()) == value.strip()
                elif column.values.dtype.kind == "f":
                    chosen |= column.values == value  # in the column's own precision
                else:
                    chosen |= table.numbers(column)[0] == value
                    if isinstance(value, bool):
                        chosen |= text_array(map(str.lower, column.texts())) == str(value).lower()
            if chosen.size and not chosen.any():
                held = ", ".join([*dict.fromkeys(column.texts())][:8])
                warn(f"No row of {table.source} has '{name}' {given}. It holds: {held[:200]}.")
            self._reject(~chosen, NOT_SELECTED)

    def _unreadable(
        self, columns: list[Column], bad: np.ndarray, good: np.ndarray, what: str
    ) -> None:
        """A few bad cells are counted. A column with nothing else is the wrong one."""
        left = self.rejected == ""
        if not (bad & left).any():
            return
        row = int(np.argmax(bad & left))
        cells = " and ".join(f"'{c.texts()[row][:60]}' in '{c.name}'" for c in columns)
        cause = f"{cells} cannot be read as a {what}"
        if not good.any():
            form = "2010-01-31T06:00:00Z, or give 'units: {time: days since ...}'"
            remedy = f"Write times as {form}" if what == "time" else "It must hold plain numbers"
            raise self.table.error(f"{cause}. {remedy}.", row)
        warn(f"{self.table.place(row)}: {cause}. Rows rejected for that: {(bad & left).sum()}.")
        self._reject(bad, f"unreadable {what}")

    def _numbers(self, column: Column, what: str) -> np.ndarray:
        numbers, bad = self.table.numbers(column)
        self._unreadable([column], bad, ~np.isnan(numbers), what)
        return numbers

    def _times(self) -> np.ndarray:
        columns = recognition.time_columns(self.table, self.layout.coordinates.get("time"))
        last = columns[-1]
        columns[-1] = replace(
            last, attributes={**last.attributes, "units": self._units(last, "time")}
        )
        stamps = read_times(self.table, columns, self.layout.geometry.calendar)
        known = np.isfinite(stamps.seconds)
        self._unreadable(columns, stamps.unreadable, known | stamps.impossible, "time")
        self._reject(stamps.impossible, "impossible time")
        self._reject(~known, "missing time")
        self._taken |= {column.name for column in columns}
        self.resolution = stamps.resolution
        return np.where(known, stamps.seconds, NO_TIME).astype(np.int64)

    def _coordinates(self) -> dict[str, np.ndarray]:
        coordinates, layout = {}, self.layout
        variable = self.variable if self.wanted else next(iter(layout.wanted))
        for name, axis in layout.geometry.axes(variable).items():
            given: Any = layout.coordinates.get(name)
            if (column := recognition.axis_column(self.table, name, axis, given)) is None:
                continue
            factor, offset = self._conversion(column, self._units(column, name), axis.units)
            with np.errstate(over="ignore"):
                values = coordinates[name] = factor * self._numbers(column, "position") + offset
            if column_key(column.name) == column_key(name):
                self._taken.add(column.name)
            if axis.required:
                self._reject(np.isnan(values), "missing position")
            self._reject(np.abs(values) > _LIMITS.get(name, 1e30), "impossible position")
        return coordinates

    def _units(self, column: Column, name: str, default: bool = False) -> str:
        """A column's units: the file's, or those that ``units`` gives to it or to ``name``."""
        units = self.layout.units
        if isinstance(units, str):
            given = units if default and self.wanted else ""
        else:
            given = next(
                (
                    u
                    for n, u in units.items()
                    if column_key(n) in (column_key(name), column_key(column.name))
                ),
                "",
            )
        if given and column.units:
            try:
                same = np.allclose(conversion(column.units, given), (1, 0))
            except InputError:  # the key stands in for a label that is no unit of this kind
                return given
            if not same:
                raise self.table.error(
                    f"'{column.name}' is in '{column.units}', but 'units' says '{given}'. "
                    "Remove the key, or correct the file."
                )
        return given or column.units

    def _conversion(self, column: Column, units: str, target: str | None) -> tuple[float, float]:
        try:
            return conversion(units, target)
        except InputError as error:
            raise self.table.error(
                f"in '{column.name}', {error} Check that it is the right column, or give 'units'."
            ) from None

    def _errors(self, units: str | None, columns: dict[str, np.ndarray]) -> np.ndarray:
        """The file's own standard deviations, in the values' ``units``.

        Their column takes those units too, since ``obs error`` may name it.
        """
        column = recognition.error_column(self.table, self.value)
        if column is None or column.name not in columns:
            return np.full(len(self.rejected), np.nan)
        errors = self.table.numbers(column)[0]
        if recognition.is_variance(column):
            return np.sign(errors) * np.sqrt(np.abs(errors))
        try:
            columns[column.name] = errors * conversion(column.units, units)[0]
        except InputError as error:
            warn(f"'{column.name}' in {self.table.source} is not taken for the errors: {error}")
            return np.full(len(errors), np.nan)
        return columns[column.name]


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
