"""The covariance, the observation operators and regridding, against closed forms."""

import numpy as np
import pytest

import oopsy
from oopsy import InputError, Observations
from oopsy.testing import Conformance
from oopsy_qg import QGCovariance, QGGeometry, Stream, Wind, WindSpeed, channel

DATE = "2010-01-01T00:00:00Z"
DEPTHS = [2e3, 3e3, 5e3]


def dense(method, geometry):
    zero = geometry.increment()
    return np.column_stack([method(zero.from_array(unit)).data for unit in np.eye(geometry.size)])


def test_covariance_is_the_gaussian_where_no_eigenvalue_is_raised():
    g = QGGeometry(15, 4, DEPTHS)
    z, y, x = (a.ravel() for a in np.meshgrid(g.z, g.y, g.x, indexing="ij"))
    east = abs(x - x[:, None])
    squared = np.minimum(east, channel.LENGTH - east) ** 2 + (y - y[:, None]) ** 2
    expected = 9 * np.exp(-0.5 * (squared / 2e6**2 + (z - z[:, None]) ** 2 / 3e3**2))
    B = QGCovariance(g, 2e6, 3e3, 3.0)
    np.testing.assert_allclose(dense(B.multiply, g), expected, atol=1e-12)


def test_long_scales_keep_the_variance_a_root_and_an_inverse():
    g = QGGeometry(10, 5, DEPTHS)
    B = QGCovariance(g, 1e7, 1e5, 3.0, maximum_condition_number=100)
    matrix, root = dense(B.multiply, g), dense(B.sqrt, g)
    np.testing.assert_allclose(np.diag(matrix), 9)
    np.testing.assert_allclose(root @ root.T, matrix, atol=1e-12)
    np.testing.assert_allclose(dense(B.solve, g) @ matrix, np.eye(g.size), atol=1e-7)


def table(variable, x, y, z):
    places = {"lon": channel.longitude(x), "lat": channel.latitude(y), "z": z}
    return Observations(time=0, value=0, variable=variable, coordinates=places)


@pytest.mark.parametrize("depths", [[1e4], DEPTHS], ids=len)
def test_operators_see_the_zonal_flow_exactly_up_to_the_walls(depths, rng):
    geometry = QGGeometry(9, 5, depths)
    state = geometry.read_state(date=DATE, read_from_file=False)
    x, y, z = rng.uniform(0, (channel.LENGTH, channel.WIDTH, 1e4), (200, 3)).T
    wind = -2 + 60 * (z if len(depths) > 1 else np.full(200, 5e3)) / 1e4
    cases = [(Stream, "x", -wind * y), (Wind, "u", wind), (Wind, "v", 0 * z)]
    for kind, variable, expected in [*cases, (WindSpeed, "speed", abs(wind))]:
        places = kind().locate(geometry, table(variable, x, y, z))
        np.testing.assert_allclose(kind().simulate(state, places), expected, atol=1e-10)


def test_places_outside_the_channel_and_other_variables_are_refused():
    geometry = QGGeometry(9, 5, DEPTHS)
    y, z = np.array([1e6, -1e5, 1.1e7, 1e6, np.nan]), np.array([0, 0, 0, 2e4, 0])
    rows = table("x", np.zeros(5), y, z)
    assert list(Stream().screen(geometry, rows)) == ["", *["outside domain"] * 4]
    with pytest.raises(InputError, match="same 'obs type'"):
        Wind().screen(geometry, rows)


def wave(g, along, across):
    field = np.cos(2 * np.pi * along * g.x / channel.LENGTH + 1)
    field = field * np.sin(np.pi * across * g.y[:, None] / channel.WIDTH)
    return g.increment({"x": np.broadcast_to(field, g.shapes["x"])})


def test_regridding_drops_short_waves():
    coarse, fine = QGGeometry(15, 12, DEPTHS), QGGeometry(40, 31, DEPTHS)
    assert coarse.regrid(wave(fine, 8, 1) + wave(fine, 1, 13)).norm() < 1e-12


def test_regridding_keeps_long_waves_and_undoes_its_padding(rng):
    coarse, fine = QGGeometry(15, 12, DEPTHS), QGGeometry(40, 31, DEPTHS)
    for source, target in ((coarse, fine), (fine, coarse)):
        given, expected = (wave(g, 7, 12) for g in (source, target))
        np.testing.assert_allclose(target.regrid(given).data, expected.data, atol=1e-12)
        dx, dy = source.increment().random(rng), target.increment().random(rng)
        back = target.regrid_adjoint(dy, source)
        assert target.regrid(dx).dot(dy) == pytest.approx(back.dot(dx), rel=1e-12)
    dx = coarse.increment().random(rng)
    np.testing.assert_allclose(coarse.regrid(fine.regrid(dx)).data, dx.data, atol=1e-12)


def test_regridded_zonal_flow_is_that_of_the_other_grid():
    grids = [QGGeometry(*size, DEPTHS, heating=False) for size in ((16, 11), (6, 4))]
    fine, coarse = (g.read_state(date=DATE, read_from_file=False) for g in grids)
    for name, values in grids[1].regrid_state(fine).arrays.items():
        np.testing.assert_allclose(values, coarse[name], rtol=1e-9, err_msg=name)
    with pytest.raises(InputError, match="3 and 1 layers"):
        QGGeometry(6, 4, [1e4]).regrid_state(fine)


class TestThreeLayers(Conformance):
    depths = DEPTHS

    def checks(self):
        generate = {"obs density": 20, "obs period": "PT3H"}
        observers = [
            {
                "obs operator": {"obs type": kind},
                "obs space": {"obs type": kind, "generate": generate | {"obs error": error}},
            }
            for kind, error in {"Stream": 4e6, "Wind": 6.0, "WSpeed": 12.0}.items()
        ]
        scales = {"horizontal length scale": 2e6, "vertical length scale": 5e3}
        cost = {
            "cost type": "4D-Var",
            "window begin": DATE,
            "window length": "PT6H",
            "geometry": {"nx": 21, "ny": 11, "depths": self.depths},
            "model": {"name": "QG", "tstep": "PT1H"},
            "background error": {"standard deviation": 1e7, **scales},
            "observations": {"observers": observers},
        }
        coarse = {"geometry": {"nx": 12, "ny": 7, "depths": self.depths}, "precision": "single"}
        twin = {"initial condition": {"read_from_file": 0, "date": "2009-12-12T00:00:00Z"}}
        loops = {"iterations": [coarse, {}]}
        return oopsy.check({"cost function": cost, "variational": loops, "twin": twin})


class TestOneLayer(TestThreeLayers):
    depths = (1e4,)
