"""Point observations, starting states and file checks of a FieldGeometry."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import oopsy
from oopsy.fields import FieldGeometry
from oopsy.testing import check_obs_operator

DATE = "2024-01-01T00:00:00Z"


def observe(state, variable="", **coordinates):
    rows = oopsy.Observations(time=0, value=0, variable=variable, coordinates=coordinates)
    operator = state.geometry.obs_operator()
    reasons = operator.screen(state.geometry, rows)
    places = operator.locate(state.geometry, rows.take(reasons == ""))
    return operator.simulate(state, places), list(reasons), rows


def test_interpolation_is_scipys_on_uneven_and_falling_axes(rng):
    axes = {"z": [0.0, 1, 5], "y": [9.0, 4, 3, -2], "x": [1.0, 2]}
    geometry = FieldGeometry(axes, {"s": ["y"], "t": ["z", "y", "x"]})
    state = geometry.state({"s": rng.random(4), "t": rng.random((3, 4, 2))}, DATE)
    places = geometry.places("t", 40, rng)
    names = np.array(["s", "t"] * 20)
    seen, _, rows = observe(state, names, **places)
    t = RegularGridInterpolator(list(axes.values()), state["t"])(tuple(places.values()))
    s = RegularGridInterpolator([axes["y"]], state["s"])(places["y"])
    assert seen == pytest.approx(np.where(names == "s", s, t))
    check_obs_operator(geometry.obs_operator(), state, rows).require()
    assert observe(state, "t", **geometry.places("t", None, rng))[0] == pytest.approx(
        state["t"].ravel()
    )


def test_a_ring_has_no_seam_and_a_line_has_ends():
    values, at = {"u": [0.0, 1, 2, 7]}, [315, -45, 360, -1e-30, 270.00001, np.nan]
    axis = {"lon": [0, 90, 180, 270]}
    ring = FieldGeometry(axis, {"u": "lon"}, periodic=["lon"]).state(values, DATE)
    seen, reasons, _ = observe(ring, lon=at)
    assert seen == pytest.approx([3.5, 3.5, 0, 0, 7], abs=1e-5)
    assert reasons[-1] == "outside domain"
    seen, reasons, _ = observe(FieldGeometry(axis, {"u": "lon"}).state(values, DATE), lon=at)
    assert list(seen) == [0, 7]
    assert reasons.count("outside domain") == 4


def test_a_dimension_of_one_point_needs_no_coordinate():
    geometry = FieldGeometry({"level": [500], "i": 2}, {"u": ["level", "i"]})
    assert observe(geometry.state({"u": [[1, 3]]}, DATE), i=[0.5])[0] == [2]
    assert not geometry.axes("u")["level"].required


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"coordinates": {"x": 0}}, "a count above zero"),
        ({"coordinates": {"x": 2.5}}, "a count above zero"),
        ({"coordinates": {"x": "ten"}}, "a count above zero"),
        ({"coordinates": {"x": 3, "u": 2}}, "'u' names two things"),
        ({"coordinates": {"x": [0, 1, 3]}, "periodic": ["x"]}, "evenly spaced"),
        ({"coordinates": {"x": [0, 2, 1]}, "periodic": ["x"]}, "rise or fall"),
        ({"coordinates": {"x": 3}, "periodic": ["xx"]}, "Did you mean 'x'"),
    ],
)
def test_unsound_geometry_is_refused(arguments, words):
    with pytest.raises(oopsy.InputError, match=words):
        FieldGeometry(variables={"u": ["x"]}, **arguments)


def test_a_file_on_other_coordinates_is_refused():
    x = np.array([0.1, 0.2, 0.3])
    geometry = FieldGeometry({"x": x}, {"u": ["x"]}, attributes={"u": {"units": "K"}})

    def read(coordinate, units="K"):
        u = ("x", [1.0, 2, 3], {"units": units})
        xr.Dataset({"u": u}, {"x": coordinate}).to_netcdf("state.nc")
        return geometry.read_state("state.nc", DATE)

    assert list(read(x.astype(np.float32))["u"]) == [1, 2, 3]
    for other in (x[::-1], x * 1000, x + 0.001):
        with pytest.raises(oopsy.InputError, match=r"state\.nc does not fit .* data's 'x'"):
            read(other)
    with pytest.warns(oopsy.OopsyWarning, match="'degC'"):
        read(x, "degC")


def test_a_state_from_no_file():
    geometry = FieldGeometry({"i": 2000, "j": 2}, {"u": ["i"], "v": ["j"]})
    values = {"u": 8, "v": [1, 2]}
    assert list(geometry.read_state(date=DATE, values=values)["v"]) == [1, 2]
    noisy = geometry.read_state(date=DATE, values=values, noise=0.5)["u"]
    assert (noisy.mean(), noisy.std()) == pytest.approx((8, 0.5), abs=0.03)
    for keys, words in [
        ({"values": values}, "'values' and a 'date'"),
        ({"date": DATE}, "either 'filename'"),
        ({"date": DATE, "values": "default"}, "no default state"),
        ({"date": DATE, "values": {"u": 1}}, "'v' is missing"),
        ({"date": DATE, "values": {"u": "warm", "v": 1}}, "must be numbers"),
        ({"date": DATE, "values": {"u": 1, "v": [1, 2, 3]}}, "has the shape"),
    ]:
        with pytest.raises(oopsy.InputError, match=words):
            geometry.read_state(**keys)
