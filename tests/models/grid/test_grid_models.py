"""Advection against solid rotation and the heat equation, and the models that follow a file."""

from collections import deque

import numpy as np
import pytest
import xarray as xr

import oopsy
from grid_support import BEGIN, DEGREE, GLOBE, configuration, distance, field, solid_rotation
from oopsy.testing import Conformance, check_model
from oopsy_grid import Advection, Anomaly, GridGeometry, Persistence

DAYS = np.array(["2020-01-01", "2020-01-02", "2020-01-03"], "datetime64[s]")


def blob(lat0, lon0, width):
    return lambda y, x: np.exp(-0.5 * (distance(y, x, lat0, lon0) / width) ** 2)


def forecast(dataset, length, model, *arguments, **keys):
    geometry = GridGeometry(dataset)
    states = model(geometry, *arguments, **keys).forecast(geometry.read_state(date=BEGIN), length)
    return deque(states, 1)[0]["t"]


@pytest.mark.parametrize(
    ("tilt", "start", "end"), [(0, (0, 330), (0, 30)), (90, (60, 270), (60, 90))]
)
def test_a_blob_turns_with_the_globe_over_the_seam_and_the_pole(tilt, start, end):
    lat, lon = np.arange(-90.0, 91, 2), np.arange(0.0, 360, 2)
    winds = solid_rotation(lat, lon, tilt, 60 * DEGREE / 86400)
    moved = forecast(field(lat, lon, blob(*start, 2e6)), "P1D", Advection, winds, time_step="PT6H")
    np.testing.assert_allclose(moved, field(lat, lon, blob(*end, 2e6)).t, atol=0.015)


def test_winds_are_interpolated_in_time_and_converted():
    lat, lon = np.arange(-2.0, 3), np.arange(40.0)
    ramp = xr.DataArray([0, 8 * DEGREE / 864, 0], {"time": DAYS})
    winds = solid_rotation(lat, lon, 0, 1) * ramp
    for name in winds:
        winds[name].attrs["units"] = "cm/s"
    moved = forecast(field(lat, lon, lambda y, x: x), "P1D", Advection, winds, time_step="PT6H")
    np.testing.assert_allclose(moved[2, 10:], lon[10:] - 4, atol=1e-3)


def test_diffusion_follows_the_heat_equation():
    axis = np.arange(-10, 10.1, 0.25)
    still, variance = solid_rotation(axis, axis, 0, 0), 150e3**2 + 2 * 1e5 * 86400
    spread = forecast(field(axis, axis, blob(0, 0, 150e3)), "P1D", Advection, still, 1e5, "PT12H")
    expected = 150e3**2 / variance * field(axis, axis, blob(0, 0, variance**0.5)).t
    np.testing.assert_allclose(spread, expected, atol=3e-3)


def test_a_long_step_does_not_jump_a_wall():
    lat, lon = np.arange(5.0), np.arange(20.0)
    tracer = field(lat, lon, lambda y, x: np.where(x == 8, np.nan, x < 8))
    moved = forecast(tracer, "P1D", Advection, solid_rotation(lat, lon, 0, 7), 1e4, "P1D")
    np.testing.assert_allclose(moved[:, :8], 1)
    assert not moved[:, 9:].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.rename(u="a"), "Name the eastward wind"),
        (lambda w: w.where(w.lat > 0), "missing at valid points"),
        (lambda w: w.isel(lon=slice(1, None)), "not on the background's grid"),
        (lambda w: w.assign(u=w.u.assign_attrs(units="K")), "from 'K'"),
        (lambda w: w.expand_dims(time=DAYS + 86400), "does not cover"),
    ],
)
def test_bad_winds_are_refused(change, message):
    with pytest.raises(oopsy.InputError, match=message):
        forecast(field(*GLOBE), "PT1H", Advection, change(solid_rotation(*GLOBE, 0)))


def test_anomaly_decays_towards_the_file_and_persistence_stays():
    geometry = GridGeometry(
        field([0, 1], [0, 1], [0, np.nan]) + xr.DataArray([0, 4, 2], {"time": DAYS})
    )
    start = geometry.state({"t": np.ones((2, 2))}, BEGIN)
    for model, expected in (
        (Anomaly(geometry, "P3D"), 3 + np.exp(-0.5)),
        (Anomaly(geometry), 4),
        (Persistence(geometry), 1),
    ):
        np.testing.assert_allclose(list(model.forecast(start, "PT36H"))[-1]["t"][:, 0], expected)
        check_model(model, start).require()


class TestGrid(Conformance):
    def checks(self):
        solid_rotation(*GLOBE, 50).to_netcdf("winds.nc")
        tracer = field(*GLOBE, blob(40, 0, 3e6))
        tracer.t[10:14, 20:30] = np.nan
        model = {"name": "Advection", "winds": {"filename": "winds.nc"}, "tstep": "PT6H"}
        model["diffusivity"] = 1e6
        rows = [(88, 10, 1), (-22, 100, 1), (3, -2, 1)]
        return oopsy.check(configuration(tracer, rows, "900 km", cost_type="4D-Var", model=model))
