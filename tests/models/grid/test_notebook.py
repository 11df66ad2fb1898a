"""The one call, and the window that it chooses."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import oopsy
from grid_support import field
from oopsy_grid import analyse

SCALES = {"standard_deviation": 1, "length_scale": "200 km", "obs_error": 1}
GRID = field(np.arange(9.0), np.arange(30.0), 5)
DAYS = pd.date_range("2020-01-01", periods=3)


@pytest.mark.parametrize("background", [GRID, GRID.t, GRID.assign_coords(time=DAYS[0])])
def test_observations_need_no_time_if_the_background_has_at_most_one(background):
    analysis = analyse(background, pd.DataFrame({"lat": [4], "lon": [4], "T": [7]}), **SCALES)
    assert ("time" in analysis.coords) == ("time" in background.coords)
    assert analysis.t.sel(lat=4, lon=4).item() == pytest.approx(6, abs=1e-3)
    assert (background.lat.size, float(GRID.t.max())) == (9, 5)


@pytest.mark.parametrize(("days", "middle"), [([0, 2], 1), ([0, 0], 0), ([2, 2], 2)])
def test_the_window_spans_the_observations_that_the_background_covers(days, middle):
    background = GRID + xr.DataArray([0.0, 1, 4], {"time": DAYS})
    times = [*DAYS[days], pd.Timestamp("2021-01-01")]
    values = [*(6 + np.square(days)), 0]
    rows = pd.DataFrame({"time": times, "lat": 4, "lon": [4, 25, 9], "t": values})
    analysis = analyse(background, rows, **SCALES)
    figures = json.loads(analysis.oopsy_summary)["observations"]["observations"]
    assert (figures["used"], figures["omb"]["mean"]) == (2, pytest.approx(1))
    assert analysis.time == DAYS[middle]


def test_an_analysis_of_nothing_is_no_surprise():
    with pytest.warns(oopsy.OopsyWarning, match="outside domain"):
        analyse(GRID, pd.DataFrame({"lat": [40], "lon": [4], "t": [7]}), **SCALES)
    with pytest.raises(oopsy.InputError, match="No column is named"):
        analyse(GRID, pd.DataFrame({"lat": [4], "lon": [4], "u": [7]}), **SCALES)


def test_other_kinds_of_argument_work_or_are_named():
    rows = pd.DataFrame({"lat": [4], "lon": [4], "t (°C)": [7 - 273.15]})
    for given in (rows, rows.to_xarray()):
        assert analyse(GRID, given, **SCALES).t.max() == pytest.approx(6, abs=1e-3)
    with pytest.raises(oopsy.InputError, match="open_dataset"):
        analyse("background.nc", rows, **SCALES)
    with pytest.raises(oopsy.InputError, match="read_csv"):
        analyse(GRID, "buoys.csv", **SCALES)


def test_one_standard_deviation_for_two_units_draws_a_warning():
    both = GRID.assign(p=GRID.t.assign_attrs(units="Pa"))
    with pytest.warns(oopsy.OopsyWarning, match="in K and Pa"):
        analyse(both, pd.DataFrame({"lat": [4], "lon": [4], "t": [7], "p": [7]}), **SCALES)
