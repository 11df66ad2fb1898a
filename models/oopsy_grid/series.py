"""Variables in time, from one netCDF file, from several, or from a Dataset."""

import glob
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from oopsy import InputError
from oopsy.config import Time, date, epoch_seconds, format_date, from_epoch, suggest
from oopsy.fields import reading_netcdf

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
# No physical value is this large, but netCDF's default fill value and its like are.
MARKER = 1e30
_CALENDARS = {
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}


@dataclass(frozen=True)
class Holder:
    """One file, or the Dataset. A file is open only while it is being read."""

    name: str
    dataset: "xr.Dataset"
    store: Any = None

    @contextmanager
    def reading(self) -> Iterator["xr.Dataset"]:
        with reading_netcdf(self.name) if self.store else nullcontext():
            try:
                yield self.dataset
            finally:
                self.close()

    def close(self) -> None:
        if self.store:
            self.store.close()

    def time_of(self, name: str) -> Any:
        """The coordinate that holds a variable's times, or None."""
        dims = set(self.dataset[name].dims)
        found = [
            self.dataset[key]
            for key, v in self.dataset.variables.items()
            if v.ndim <= 1 and set(v.dims) <= dims and _holds_dates(v)
        ]
        # A forecast's file also holds the time at which it began.
        found.sort(
            key=lambda v: (
                v.attrs.get("standard_name") == "forecast_reference_time",
                -v.ndim,
                v.name not in dims,
                v.attrs.get("standard_name") != "time",
            )
        )
        for dim in dims:
            unread = not found or dim not in found[0].dims
            if str(dim).lower() == "time" and unread and self.dataset.sizes[dim] > 1:
                raise InputError(
                    f"The times in {self.name} need units such as 'hours since 2000-01-01'."
                )
        return found[0] if found else None


def _holds_dates(variable: Any) -> bool:
    if variable.dtype.kind == "O":
        return bool(variable.size) and hasattr(variable.values.flat[0], "calendar")
    return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", ""))


def _decode(time: Any, source: str) -> tuple[list[int], str]:
    """A time coordinate's ``epoch_seconds``, and its calendar."""
    import cftime

    values = np.atleast_1d(time.values)
    if values.dtype.kind != "O" and not np.isfinite(values).all():
        raise InputError(f"Some of the times '{time.name}' in {source} are missing.")
    if values.dtype.kind == "M":
        rounded = (values + np.timedelta64(500, "ms")).astype("datetime64[s]")
        return rounded.astype(np.int64).tolist(), "standard"
    try:
        if values.dtype.kind != "O":
            given = str(time.attrs.get("calendar", "standard")).lower()
            values = cftime.num2date(values, time.attrs["units"], given)
        calendar = _CALENDARS.get(values[0].calendar, values[0].calendar)
        return [epoch_seconds(date(t, calendar)) + (t.microsecond >= 5e5) for t in values], calendar
    except (ValueError, OverflowError, IndexError) as error:
        raise InputError(f"Cannot read the times '{time.name}' in {source}: {error}.") from error


def _open(filename: str) -> Holder:
    import xarray as xr

    with reading_netcdf(filename):
        options: Any = {"decode_times": False, "decode_timedelta": False, "cache": False}
        # A Dataset closes its file only once, but a store does after each reopening.
        with xr.backends.NetCDF4DataStore.open(str(Path(filename).absolute())) as store:
            dataset = xr.open_dataset(store, **options)
    if dataset.attrs.get("oopsy_format", FORMAT) > FORMAT:
        raise InputError(f"{filename} was written by a newer oopsy. Upgrade to read it.")
    return Holder(filename, dataset, store)


def _expand(pattern: str) -> list[str]:
    if Path(pattern).exists() or not re.search(r"[*?[]|\{date:", pattern):
        return [pattern]
    if not (names := sorted(glob.glob(re.sub(r"\{date:[^{}]*\}", "*", pattern)))):  # noqa: PTH207
        raise InputError(f"No file matches {pattern}.")
    return names


class Series:
    """``source`` is a Dataset, a file's name or pattern, or a list of those names.

    Files may share out the times, the variables or both. ``name`` stands for them in messages.
    """

    def __init__(self, source: Any) -> None:
        self.source = source
        if hasattr(source, "data_vars"):
            import xarray as xr

            self.name = "the Dataset"
            packed = {"scale_factor", "add_offset", "_FillValue", "missing_value"}
            if any(packed & v.attrs.keys() for v in source.values()):
                source = xr.decode_cf(source, decode_times=False, decode_timedelta=False)
            self.holders = [Holder(self.name, source)]
        else:
            patterns = [str(source)] if isinstance(source, str | Path) else list(map(str, source))
            if not patterns:
                raise InputError("The list of files is empty.")
            self.name = ", ".join(patterns[:3]) + (", ..." if len(patterns) > 3 else "")
            self.holders = [_open(name) for pattern in patterns for name in _expand(pattern)]
        self.variables = list(dict.fromkeys(str(n) for h in self.holders for n in h.dataset))
        self._frames: dict[str, tuple[dict[int, tuple[Holder, dict]], str | None]] = {}

    def holder(self, name: str) -> Holder:
        """The first file with this variable."""
        for holder in self.holders:
            if name in holder.dataset.variables:
                return holder
        raise InputError(f"{self.name} has no variable '{name}'. {suggest(name, self.variables)}")

    def template(self, name: str) -> "xr.DataArray":
        """The variable at one time, unread, with no dimension of length one."""
        holder = self.holder(name)
        time = holder.time_of(name)
        if not holder.dataset[name].size:
            raise InputError(f"'{name}' in {holder.name} holds no values.")
        first = dict.fromkeys(() if time is None else time.dims, 0)
        return holder.dataset[name].isel(first).squeeze()

    def calendar(self, name: str) -> str | None:
        return self._index(name)[1]

    def times(self, name: str) -> list[int]:
        """The variable's ``epoch_seconds``, in order. With none, it stands for all times."""
        return list(self._index(name)[0])

    def _index(self, name: str) -> tuple[dict[int, tuple[Holder, dict]], str | None]:
        if name in self._frames:
            return self._frames[name]
        first, frames, calendars = self.holder(name), dict[int, Any](), set[str | None]()
        for holder in (h for h in self.holders if name in h.dataset.variables):
            with holder.reading():
                time = holder.time_of(name)
                seconds, calendar = ([], None) if time is None else _decode(time, holder.name)
            calendars.add(calendar)
            if holder is not first:
                _check_same_grid(name, first, holder, () if time is None else time.dims)
            if holder is not first and time is None:
                _check_same_values(name, (first, {}), (holder, {}), "with no time")
            for k, second in enumerate(seconds):
                frame = holder, dict.fromkeys(time.dims, k)
                if frames.setdefault(second, frame) is not frame:
                    when = format_date(from_epoch(second, calendar or "standard"))
                    _check_same_values(name, frames[second], frame, f"at {when}")
        if len(calendars) > 1:
            raise InputError(f"The files {self.name} do not share one calendar for '{name}'.")
        self._frames[name] = dict(sorted(frames.items())), calendars.pop()
        return self._frames[name]

    def covers(self, name: str, time: Time) -> bool:
        times = self.times(name)
        return not times or times[0] <= epoch_seconds(time) <= times[-1]

    def spanning(self, name: str, begin: Time, end: Time) -> list[int]:
        """The fewest of the variable's times that span the interval, or as much as they can."""
        times = self.times(name)
        low = max(bisect_right(times, epoch_seconds(begin)) - 1, 0)
        return times[low : bisect_left(times, epoch_seconds(end)) + 1]

    def not_covering(self, name: str, what: str) -> InputError:
        calendar, times = self.calendar(name) or "standard", self.times(name)
        ends = dict.fromkeys(format_date(from_epoch(t, calendar)) for t in (times[0], times[-1]))
        return InputError(
            f"{self.name} does not cover {what}: it holds '{name}' for {' to '.join(ends)}. "
            "Correct the dates, or add the files that are missing."
        )

    def frame(self, name: str, second: int | None, chunks: Mapping[str, int] | None = None) -> Any:
        """The values at one of ``times``, with NaN for the missing. ``chunks`` makes it lazy."""
        holder, index = (self.holder(name), {}) if second is None else self._index(name)[0][second]
        return _read(holder, name, index, chunks)

    def at(
        self, name: str, time: Time, chunks: Mapping[str, int] | None = None, linear: bool = True
    ) -> Any:
        """The values at any time that is covered: interpolated, or else the nearest."""
        if not self.covers(name, time):
            raise self.not_covering(name, format_date(time))
        around = self.spanning(name, time, time)
        if len(around) < 2:
            return self.frame(name, around[0] if around else None, chunks)
        weight = (epoch_seconds(time) - around[0]) / (around[1] - around[0])
        if not linear:
            return self.frame(name, around[weight > 0.5], chunks)
        earlier, later = (self.frame(name, second, chunks) for second in around)
        return earlier + weight * (later - earlier)


def _read(holder: Holder, name: str, index: dict, chunks: Mapping[str, int] | None) -> Any:
    with holder.reading() as dataset:
        source = dataset.variables[name]
        if source.dtype.kind not in "fiub":
            raise InputError(f"'{name}' in {holder.name} does not hold numbers.")
        frame = source.isel(index).squeeze()
        if chunks is None:
            values = np.asarray(frame.values, float)
        else:
            values = frame.chunk({dim: chunks.get(dim, -1) for dim in frame.dims}).data.astype(
                float
            )
    low, high = _valid_range(source.attrs, source.encoding)
    return np.where((values >= low) & (values <= high), values, np.nan)


def _valid_range(attributes: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> Sequence[float]:
    """CF's valid range, which for packed data is in packed numbers."""
    given = attributes.get("valid_range", [attributes.get(f"valid_{e}") for e in ("min", "max")])
    limits = [-MARKER, MARKER]
    scale, offset = encoding.get("scale_factor"), encoding.get("add_offset", 0)
    for side, limit in enumerate(given if np.shape(given) == (2,) else ()):
        if isinstance(limit, int | np.integer) and scale is not None:
            # Half a step further out, as unpacking rounds.
            limits[side if scale > 0 else 1 - side] = (int(limit) + side - 0.5) * scale + offset
        elif isinstance(limit, int | float | np.number):
            limits[side] = float(limit)
    return limits


def _check_same_grid(name: str, first: Holder, other: Holder, time_dims: Sequence[Any]) -> None:
    with first.reading() as one, other.reading() as two:
        a, b = (
            d[name].isel(dict.fromkeys(time_dims, 0), missing_dims="ignore") for d in (one, two)
        )
        places = [key for key, values in a.coords.items() if values.ndim]
        same = (a.dims, a.shape) == (b.dims, b.shape) and all(
            key in b.coords and a[key].variable.equals(b[key].variable) for key in places
        )
    if not same or a.attrs.get("units") != b.attrs.get("units"):
        raise InputError(
            f"'{name}' has another grid or units in {other.name} than in {first.name}."
        )


def _check_same_values(
    name: str, one: tuple[Holder, dict], two: tuple[Holder, dict], when: str
) -> None:
    a, b = (_read(holder, name, index, None) for holder, index in (one, two))
    if not np.array_equal(a, b, equal_nan=True):
        raise InputError(
            f"{one[0].name} and {two[0].name} both hold '{name}' {when}, with different values. "
            "Keep one of the two."
        )
