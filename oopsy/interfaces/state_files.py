"""The CF netCDF state file, which any geometry gets through ``to_xarray``."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from oopsy.config import times
from oopsy.config.errors import InputError
from oopsy.interfaces.netcdf_reading import reading_netcdf
from oopsy.interfaces.staging import staged
from oopsy.interfaces.state import Increment, State

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
ATTRIBUTES = {"Conventions": "CF-1.10", "source": "oopsy", "oopsy_format": FORMAT}
TIME_UNITS = "seconds since 1970-01-01 00:00:00"


def time_attributes(time: times.Time) -> dict[str, str]:
    calendar = getattr(time, "calendar", "proleptic_gregorian")
    return {"standard_name": "time", "units": TIME_UNITS, "calendar": calendar}


def at_times(fields: Sequence[State | Increment], when: Sequence[times.Time]) -> "xr.Dataset":
    import xarray as xr

    frames = [field.to_xarray().drop_vars("time", errors="ignore") for field in fields]
    dataset = xr.concat(frames, "time", data_vars="all", coords="minimal", compat="override")
    standard = isinstance(when[0], datetime)
    dataset["time"] = np.array(when, "datetime64[s]" if standard else object)
    encoding: dict[Any, Any] = time_attributes(when[0])
    dataset["time"].attrs["standard_name"] = encoding.pop("standard_name")
    dataset["time"].encoding = encoding
    return dataset


def series(states: Sequence[State], increments: Sequence[Increment]) -> "xr.Dataset":
    when = [state.time for state in states]
    dataset = at_times(states, when)
    if increments:
        for name, variable in at_times(increments, when).data_vars.items():
            dataset[f"{name}_increment"] = variable
    return dataset


def write(
    filename: str, dataset: "xr.Dataset", attributes: Mapping[str, Any] | None = None
) -> None:
    dataset = dataset.copy().assign_attrs({**ATTRIBUTES, **(attributes or {})})
    for name in dataset.indexes:  # CF allows a coordinate variable no missing values
        dataset.variables[name].encoding["_FillValue"] = None
    with staged(filename) as path:
        dataset.to_netcdf(path, engine="netcdf4")


def read_fields(filename: str, date: str | None, calendar: str) -> tuple["xr.Dataset", times.Time]:
    """The fields at ``date``, which a file with one time or none need not be asked for."""
    import xarray as xr

    decoder = xr.coders.CFDatetimeCoder(use_cftime=True)
    with (
        reading_netcdf(filename),
        xr.open_dataset(filename, engine="netcdf4", decode_times=decoder) as dataset,
    ):
        if dataset.attrs.get("oopsy_format", FORMAT) > FORMAT:
            raise InputError(f"{filename} was written by a newer oopsy. Upgrade to read it.")
        wanted = None if date is None else times.date(date, calendar)
        if "time" not in dataset.variables:
            if wanted is None:
                raise InputError(f"{filename} holds no time. Give its 'date'.")
            return dataset.load(), wanted
        stamps = np.atleast_1d(dataset["time"].values)
        if not all(hasattr(stamp, "year") for stamp in stamps) or not len(stamps):
            raise InputError(f"The times in {filename} need units such as '{TIME_UNITS}'.")
        held = [times.date(stamp, calendar) for stamp in stamps]
        if wanted is None and len(held) == 1:
            wanted = held[0]
        if wanted is None or wanted not in held:
            span = f"{times.format_date(held[0])} to {times.format_date(held[-1])}"
            raise InputError(f"{filename} holds the times {span}. 'date' must be one of them.")
        return dataset.isel(time=held.index(wanted), missing_dims="ignore").load(), wanted
