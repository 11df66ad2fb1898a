"""Delimited text, however a person or a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from oopsy.config.errors import InputError, warn
from oopsy.config.text import read_text
from oopsy.interfaces.observations import column_key
from oopsy.observations.table import (
    FORMAT,
    FORMAT_NAME,
    Column,
    Table,
    shows_decimal_comma,
    split_heading,
    text_array,
)

_DELIMITERS = ",;\t| "
_PREAMBLE = 500  # lines that may stand above the header
# A spreadsheet takes a cell that begins so for a formula, unless an apostrophe leads.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "'")
_UNITS_CELL = re.compile(r"[(\[]?(utc|deg(rees?)?[ _]?(n|north)?|\w+ since .*)[)\]]?", re.I)


def read_csv(filename: str, expected: Collection[str]) -> Table:
    """A file's table. Its header is the line that holds most of the ``expected`` names."""
    lines = io.StringIO(read_text(filename).replace("\ufeff", "")).readlines()
    if not any(line.strip() for line in lines):
        return Table(filename, [], np.arange(0))
    start, delimiter = _find_header(lines, {column_key(name) for name in expected})
    lines[start] = lines[start].lstrip("#")
    (_, header), *records = [*_records(filename, lines, start, delimiter)] or [(0, [])]
    records = [record for record in records if record[1] != header]  # files joined end to end
    names, units = [*zip(*map(split_heading, header), strict=True)] or [(), ()]
    if records and _holds_units(records[0][1]):
        units = tuple(cell.strip("()[]") for cell in records.pop(0)[1]) + ("",) * len(names)
    _square(filename, records, len(names))
    cells = [*zip(*(record for _, record in records), strict=True)] or [()] * len(names)
    if FORMAT_NAME in names:
        names = tuple(name.removeprefix("'") for name in names)
        cells = [tuple(cell.removeprefix("'") for cell in column) for column in cells]
    comma = any(
        shows_decimal_comma(cell) for column in cells if "," in "".join(column) for cell in column
    )
    columns = [
        Column(name, text_array(column), {"units": unit})
        for name, unit, column in zip(names, units, cells, strict=False)
        if name
    ]
    return Table(filename, columns, np.array([line for line, _ in records], int), "line", comma)


def _find_header(lines: list[str], expected: set[str]) -> tuple[int, str]:
    def merit(candidate: tuple[int, str]) -> tuple[int, bool, bool, int]:
        number, delimiter = candidate
        line = lines[number][:20_000]
        cells = next(csv.reader([line.lstrip("#")], delimiter=delimiter, skipinitialspace=True), [])
        known = len(expected & {column_key(split_heading(cell)[0]) for cell in cells})
        if delimiter == " " and re.search(r"[,;\t|]", line):
            known = 0
        return min(known, 2), delimiter != " ", not line.startswith("#"), known

    filled = islice((n for n, line in enumerate(lines) if line.strip()), _PREAMBLE)
    candidates = [(n, d) for n in filled for d in _DELIMITERS if d in lines[n].strip("\n")]
    first = next(n for n, line in enumerate(lines) if line.strip())
    return max(candidates, key=merit, default=(first, ","))


def _records(
    filename: str, lines: list[str], start: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and cells, without blank lines and comments."""
    number, fresh = start, True

    def feed() -> Iterator[str]:
        nonlocal number, fresh
        width = lines[start].count(delimiter) if delimiter != " " else np.inf
        for index in range(start, len(lines)):
            line = lines[index]
            # A full row that begins with '#' is data: a station may be called '#12'.
            if fresh and line[0] == "#" and (line[1:2] in "# " or line.count(delimiter) < width):
                continue
            number, fresh = index + 1 if fresh else number, False
            yield line.strip() if delimiter == " " else line
        if not fresh:
            raise csv.Error("a quotation mark is never closed")

    try:
        for record in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
            fresh, cells = True, [cell.strip() for cell in record]
            if any(cells):
                yield number, cells
    except csv.Error as error:
        raise InputError(f"{filename}, line {number}: {error}. Check its quotes.") from None


def _holds_units(cells: list[str]) -> bool:
    numeric = any(re.match(r"[+-]?\.?\d", cell) for cell in cells if cell not in ("1", "1e-3"))
    return not numeric and any(_UNITS_CELL.fullmatch(cell) for cell in cells)


def _square(filename: str, records: list[tuple[int, list[str]]], width: int) -> None:
    """Give each record the header's width."""
    short = [line for line, cells in records if len(cells) < width]
    for line, cells in records:
        if len(cells) != width:
            if any(cells[width:]):
                raise InputError(
                    f"{filename}, line {line}: it has {len(cells)} cells, but the header has "
                    f"{width}. Put quotes around cells that hold the delimiter."
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
    if short:
        warn(
            f"{len(short)} lines of {filename} have fewer cells than the header, such as line "
            f"{short[0]}. Their last cells are taken to be empty. Check that the file is whole."
        )


def write_csv(path: Path, columns: Sequence[Column]) -> None:
    """Write UTF-8 text that pandas and spreadsheets open with no options."""
    size = len(columns[0].values)
    columns = [*columns, Column(FORMAT_NAME, np.full(size, FORMAT))]
    cells = [map(_inert, c.texts()) if c.values.dtype == object else c.texts() for c in columns]
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_heading, columns))
        writer.writerows(zip(*cells, strict=True))


def _heading(column: Column) -> str:
    obvious = column.units in ("", "degrees_north", "degrees_east")
    return _inert(column.name) + ("" if obvious else f" ({column.units})")


def _inert(text: str) -> str:
    return "'" + text if text.startswith(_ACTIVE) else text
