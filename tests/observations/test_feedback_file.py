import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from oopsy import InputError, Window
from oopsy.config import date
from oopsy.observations import Feedback, PointObservations

SAMPLES = Path(__file__).with_name("samples")
TEXTS = ["=cmd|' /C calc'!A0", "@SUM(1)", "'quoted", '-1+2, "Sø"\n# more']
FRAME = pd.DataFrame(
    {
        "time": ["2020-03-15T06:00Z", "2020-03-20T06:00Z", "", "2020-03-15T07:00Z"],
        "lat": [1.1, -2, 3, 4],
        "lon": [-5, 6, 7, 8],
        "sst (K)": [288.15, 1 / 3, 290, 291],
        "t": [1.0, 2, np.nan, 4],
        "error": 0.5,
        "=note/<b>": TEXTS,
        "id": ["007", "1", "2", "3"],
        "kind": [1, 1, 1, 2],
    }
)


def write(geometry, name, frame=FRAME):
    window = Window(date("2020-03-15", geometry.calendar), "P1D")
    space = PointObservations(geometry, frame, name, where={"kind": 1})
    rows = space.read(window)
    rejected = np.where((rows.rejected == "") & (rows.row == 1), "outside window", rows.rejected)
    omb, oma, bias = (np.where(rejected == "", x, np.nan) for x in (1.5, -0.25, 0))
    error = np.where(rejected == "", 2 * rows.error, np.nan)
    space.write(Feedback(rows, window, rejected, error, rows.value - oma, bias, omb, oma))
    return rows


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_our_output_reads_back_exactly(read, sphere, name, calendar):
    geometry = sphere(calendar, sst="degC", t="K")
    before = write(geometry, name)
    after = read(Path(name), geometry, variables={"sst": "its old column", "t": "t"})
    for field in ("time", "value", "variable", "rejected"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))
    for column in ("latitude", "longitude", "id", "kind"):
        np.testing.assert_array_equal(after.column(column), before.column(column))
    assert TEXTS * 2 in [values.tolist() for values in after.columns.values()]
    assert after.error.tolist() == [1, 0.5, 0.5, 0.5] * 2


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_other_tools_find_the_departures_and_reasons(sphere, name):
    write(sphere(), name)
    table = pd.read_csv(name) if name == "out.csv" else xr.load_dataset(name).to_dataframe()
    assert list(table.rejected.fillna("")) == ["", "outside window", "missing time", "not selected"]
    first = table.iloc[0]
    assert (first.value, first.omb, first.oma, first.units) == (15, 1.5, -0.25, "degC")
    assert pd.to_datetime(first.time, utc=True) == pd.Timestamp("2020-03-15T06:00Z")
    assert table.row.tolist() == [0, 1, 2, 3]


def test_no_cell_is_a_formula_and_numbers_stay_numbers(sphere):
    write(sphere(), "out.csv")
    with Path("out.csv").open(encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file) for cell in row]
    active = [cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]
    assert sorted(set(map(float, active))) == pytest.approx([1 / 3 - 273.15, -5, -2, -0.25])


@pytest.mark.parametrize("name", ["out.csv", "out.nc"])
def test_no_rows_are_written_and_read(read, sphere, name):
    write(sphere(), name, FRAME[:0])
    assert len(read(Path(name))) == 0


@pytest.mark.parametrize("name", ["feedback-1.csv", "feedback-1.nc"])
def test_format_1_still_opens(read, name):
    rows = read(SAMPLES / name)
    assert (len(rows), rows.time[0], rows.value[0], rows.error[0]) == (4, 1584252000, 15, 1)
    assert (rows.column("omb")[0], rows.rejected[3]) == (1.5, "not selected")


def test_a_newer_format_is_refused(read):
    xr.load_dataset(SAMPLES / "feedback-1.nc").assign_attrs(oopsy_format=2).to_netcdf("new.nc")
    pd.read_csv(SAMPLES / "feedback-1.csv").assign(oopsy_format=2).to_csv("new.csv")
    for name in ("new.nc", "new.csv"):
        with pytest.raises(InputError, match="newer oopsy"):
            read(Path(name))
