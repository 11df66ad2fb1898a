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
