from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import solve_ivp

import oopsy
from oopsy import InputError
from oopsy.linalg import Operator
from oopsy_lorenz import L95Covariance, L95Geometry, L95Model, L95ObsSpace
from support import SHARED, copy_shared, mutations

WINDOW = oopsy.Window("2010-01-01", "P2D")
STATE = b"4\n2010-01-01T00:00:00Z\n1.5 -2 3e0 4\n"
TABLE = (
    b"2\nObsError\nObsValue\n2\n"
    b"0  2010-01-01T06:00:00Z  0  0.4  8\n1  2010-01-01T09:00:00Z  0.25  0.4  7.5\n"
)


def test_forecast_follows_an_independent_integration(rng):
    x = rng.normal(2, 3, 12)
    ring = L95Geometry(12)
    *_, last = L95Model(ring, "PT10M", f=9, bias=1).forecast(
        ring.state({"x": x}, "2010-01-01"), "P1D"
    )

    def tendency(_, x):
        return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8

    exact = solve_ivp(tendency, (0, 0.2), x, rtol=1e-12, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(last["x"], exact, atol=1e-7)


@pytest.mark.parametrize("scale", [1.0, 8.0])
def test_covariance_is_the_gaussian_with_negative_eigenvalues_removed(scale):
    ring, points = L95Geometry(21), np.arange(21)
    distance = abs(points[:, None] - points)
    values, vectors = np.linalg.eigh(
        4 * np.exp(-0.5 * (np.minimum(distance, 21 - distance) / scale) ** 2)
    )
    B = L95Covariance(ring, scale, 2.0)
    dense = Operator.symmetric(B.multiply, ring.increment()).to_dense()
    np.testing.assert_allclose(dense, vectors * np.maximum(values, 0) @ vectors.T, atol=1e-12)
    assert B.supports("solve") == (values.min() > 0)


@pytest.mark.parametrize("case", ["forecast", "truth"])
def test_forecasts_reproduce_the_files_of_oops(case, tmp_path):
    copy_shared("oops/l95", tmp_path)
    ring, theirs = L95Geometry(40), sorted((SHARED / "oops/l95/Data").glob(f"{case}.fc.*"))
    for file in theirs:
        Path("Data", file.name).unlink()
    oopsy.run(f"{case}.yaml")
    for file in theirs:
        ours = ring.read_state(f"Data/{file.name}")
        np.testing.assert_allclose(ours["x"], ring.read_state(str(file))["x"], rtol=1e-13)
    assert theirs


@pytest.mark.parametrize("kind", ["3d", "4d"])
def test_made_observations_reproduce_the_files_of_oops(kind, tmp_path):
    copy_shared("oops/l95", tmp_path)
    name = f"Data/truth{kind}.2010-01-02T00:00:00Z.obt"
    Path(name).unlink()
    oopsy.run(f"makeobs{kind}.yaml")
    ours, theirs = (
        L95ObsSpace({"obsfile": str(path)}).read(WINDOW)
        for path in (name, SHARED / "oops/l95" / name)
    )
    np.testing.assert_array_equal(ours.time, theirs.time)
    assert ours.columns.keys() == theirs.columns.keys()
    for column in ("location", *theirs.columns):  # OOPS prints six digits
        np.testing.assert_allclose(ours.column(column), theirs.column(column), rtol=5e-6)


@given(mutations(STATE))
def test_a_damaged_state_file_is_read_or_refused(data):
    Path("x.l95").write_bytes(data)
    with suppress(InputError):
        assert L95Geometry(4).read_state("x.l95")["x"].shape == (4,)


@given(mutations(TABLE))
def test_a_damaged_table_is_read_or_refused(data):
    Path("y.obt").write_bytes(data)
    with suppress(InputError):
        assert len(L95ObsSpace({"obsfile": "y.obt"}).read(WINDOW)) == 2
