"""Dense covariances: from a file, and from a model's climate."""

import numpy as np
import pytest
import xarray as xr

import oopsy
from oopsy import InputError
from oopsy.covariances import Climatology, MatrixCovariance
from oopsy_lorenz.geometry import L95Geometry
from oopsy_lorenz.model import L95Model
from support import ring_twin


@pytest.mark.parametrize("rank", [3, 9])
def test_products_match_the_matrix_at_any_scale_of_its_variables(rank, rng):
    ring, scales = L95Geometry(6), np.logspace(-8, 8, 6)
    factor = scales[:, None] * rng.standard_normal((6, rank))
    B, matrix = MatrixCovariance(ring, factor @ factor.T, scale=0.5), 0.5 * factor @ factor.T
    x, v = ring.increment({"x": rng.standard_normal(6) / scales}), ring.increment().random(rng)
    expected = pytest.approx(matrix @ x.data, rel=1e-9, abs=0)
    assert B.multiply(x).data == expected
    assert B.sqrt(B.sqrt_adjoint(x)).data == expected
    assert B.sqrt(v).dot(x) == pytest.approx(v.dot(B.sqrt_adjoint(x)))
    assert B.supports("solve") == (rank >= 6)
    if rank >= 6:
        assert B.solve(B.multiply(x)).data == pytest.approx(x.data, rel=1e-9, abs=0)


def run(**B):
    configuration = ring_twin(size=8, density=4, background_error=B)
    return [cost["J"] for cost in oopsy.run(configuration).summary["cost"]]


def test_a_matrix_file_gives_the_analysis_of_the_same_covariance_by_name():
    np.save("b.npy", np.eye(8))
    xr.Dataset({"b": (("i", "j"), np.eye(8))}).to_netcdf("b.nc")
    expected = run(covariance_model="diagonal", standard_deviation=0.5)
    for name in ("b.npy", "b.nc"):
        assert run(covariance_model="matrix", filename=name, scale=0.25) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(7), r"has the shape \(7, 7\), but the geometry has 8 values"),
        (np.eye(8) + np.eye(8, k=1) / 4, "is not symmetric"),
        (np.eye(8) + np.eye(8, k=1) + np.eye(8, k=-1), "is not positive semi-definite"),
        (np.full((8, 8), np.nan), "holds values that are missing"),
    ],
)
def test_a_matrix_that_is_no_covariance_is_refused_as_B(matrix, message):
    np.save("b.npy", matrix)
    with pytest.raises(InputError, match=f"B in b.npy {message}"):
        run(covariance_model="matrix", filename="b.npy")


def test_climatology_is_the_sample_covariance_of_the_run_after_its_spin_up(rng):
    ring = L95Geometry(8)
    model, start = L95Model(ring, "PT6H"), ring.state({"x": rng.standard_normal(8)}, "2000-01-01")
    run = np.array([state["x"] for state in model.forecast(start, "P110D")])
    B = Climatology(model, start, "P100D", spin_up="P10D", scale=0.1)
    assert B.matrix == pytest.approx(0.1 * np.cov(run[40:].T))
    with pytest.raises(InputError, match="never changes"):
        Climatology(model, ring.state({"x": np.full(8, 8.0)}, "2000-01-01"), "P1D")
