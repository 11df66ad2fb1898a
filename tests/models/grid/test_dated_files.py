"""A background with a file for each date, in one analysis and in cycles."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oopsy
from cycled import contents
from grid_support import BEGIN, configuration, field

GRID = field(np.arange(5.0), np.arange(6.0))
START = pd.Timestamp(BEGIN).tz_localize(None)
NAME = "bg/{date:%d%m%Y}.nc"  # not in the order of time
ANOMALY = {"name": "Anomaly", "tstep": "PT3H"}


def write(hours, offset=0.0, days=range(-1, 4)):
    """Each day's file holds the hours since ``BEGIN``, plus ``offset`` for each day."""
    Path("bg").mkdir(exist_ok=True)
    for day in days:
        since = 24.0 * day + np.array(hours)
        values = xr.DataArray(since + offset * day, {"time": START + pd.to_timedelta(since, "h")})
        dataset = (GRID + values).assign(other=GRID.t + values)
        dataset.to_netcdf(f"bg/{START + pd.Timedelta(days=day):%d%m%Y}.nc")


def experiment(expected, **keys):
    """Three days, each observed at 21:00 to be one above what is ``expected``."""
    times = [f"2020-01-0{day}T21:00Z" for day in (1, 2, 3)]
    rows = [
        {"time": t, "lat": 2, "lon": 2, "t": v + 1} for t, v in zip(times, expected, strict=True)
    ]
    return configuration(NAME, rows, analysis_variables=["t"], **keys)


def departures(settings, cycles=3, directory="run"):
    outcome = oopsy.run(settings | {"cycling": {"cycles": cycles, "directory": directory}})
    return [cycle["observations"]["obs"]["omb"]["mean"] for cycle in outcome.summary["cycles"]]


FILES = [
    ([0, 6, 12, 18], 0),  # pieces of one series
    ([0, 12, 24], 100),  # forecasts that meet
    ([0, 12, 24, 36, 48], 100),  # and that overlap
]


@pytest.mark.parametrize(("hours", "offset"), FILES)
def test_each_window_prefers_its_own_file(hours, offset):
    write(hours, offset)
    settings = experiment(21 + (24 + offset) * np.arange(3))
    assert oopsy.run(settings).summary["observations"]["obs"]["omb"]["mean"] == pytest.approx(1)
    assert departures(settings) == pytest.approx([1, 1, 1])
    assert oopsy.open_cycles("run").other[:, 0, 0].values == pytest.approx(
        12 + (24 + offset) * np.arange(3)
    )


@pytest.mark.parametrize(("hours", "offset"), FILES)
def test_anomaly_carries_the_departure_from_file_to_file(hours, offset):
    write(hours, offset)
    settings = experiment(21 + (24 + offset) * np.arange(3), model=ANOMALY)
    assert departures(settings) == pytest.approx([1, 1 / 2, 1 / 4], abs=2e-3)
    departures(settings, 2, "resumed")
    departures(settings, 3, "resumed")
    assert contents("resumed") == contents("run")


def test_one_time_a_day_stands_for_its_window():
    write([12])
    assert departures(experiment([12, 36, 60])) == pytest.approx([1, 1, 1])


def test_files_within_the_window_are_all_read():
    Path("bg").mkdir()
    for hour in range(0, 73, 6):
        time = START + pd.Timedelta(hours=hour)
        (GRID + xr.DataArray([hour], {"time": [time]})).to_netcdf(f"bg/{time:%d%H}.nc")
    settings = experiment([21, 45, 69])
    settings["cost function"]["background"]["filename"] = "bg/{date:%d%H}.nc"
    assert departures(settings) == pytest.approx([1, 1, 1])


def test_a_missing_or_foreign_file_stops_its_cycle_alone():
    write([0, 12, 24], days=[0, 2])
    settings = experiment([21, 45, 69], model=ANOMALY)
    with pytest.raises(oopsy.InputError, match=r"Cycle 2.*02012020\.nc"):
        departures(settings)
    write([0, 12, 24], days=[1])
    moved = xr.load_dataset("bg/03012020.nc").assign_coords(lon=GRID.lon + 1)
    moved.to_netcdf("bg/03012020.nc")
    with pytest.raises(oopsy.InputError, match=r"Cycle 3.*another grid"):
        departures(settings)
