"""The examples and theorems of Gratton, Gürol, Simon and Toint (2018)."""

import math

import numpy as np
import pytest
from matplotlib.image import imread

from oopsy import InputError
from oopsy.diagnostics import bounds


def lower(entry):
    return np.array([[1.0, 0.0], [entry, 1.0]])


def weight(rng, size, kappa):
    Q, _ = np.linalg.qr(rng.standard_normal((size, size)))
    return Q * np.geomspace(1, kappa, size) @ Q.T


@pytest.mark.parametrize("alpha", [1.0, 10.0, 1e3])
def test_the_papers_first_example(alpha):
    A, rough, W = lower(alpha), lower(alpha + 2), np.diag([alpha, 1.0])
    low, high = bounds.preconditioned_spectrum(A, rough, np.eye(2))
    assert high / low == pytest.approx(33.9706, abs=5e-5)
    spread = 2 * math.sqrt(alpha * (alpha + 1))
    expected = [1 + 2 * alpha - spread, 1 + 2 * alpha + spread]
    assert bounds.preconditioned_spectrum(A, rough, W) == pytest.approx(expected)
    error = bounds.approximation_error(A, rough)
    assert (error, bounds.eigenvalue_radius(error, alpha)) == pytest.approx((2, 2 + 6 * alpha))


@pytest.mark.parametrize("alpha", [1.0, 10.0, 1e3])
def test_the_papers_second_example(alpha):
    A, close, W = lower(alpha), lower(alpha + 1 / alpha), np.diag([alpha, 1.0])
    spread = math.sqrt(4 / alpha + 1 / alpha**2)
    expected = [(2 + 1 / alpha - spread) / 2, (2 + 1 / alpha + spread) / 2]
    assert bounds.preconditioned_spectrum(A, close, W) == pytest.approx(expected)
    error = bounds.approximation_error(A, close)
    assert bounds.eigenvalue_radius(error, alpha) == pytest.approx(1 + 2 / alpha)


def test_the_theorem_holds_on_random_matrices(rng):
    bounded = 0
    for _ in range(300):
        n, kappa = rng.integers(2, 9), 10 ** rng.uniform(0, 4)
        A, W = np.eye(n) + 0.2 * rng.standard_normal((n, n)), weight(rng, n, kappa)
        rough = A + 10 ** rng.uniform(-6, -1) * rng.standard_normal((n, n))
        normal = [M.T @ np.linalg.solve(W, M) for M in (rough, A)]
        values = np.sort(np.linalg.eigvals(np.linalg.solve(*normal)).real)
        assert bounds.preconditioned_spectrum(A, rough, W) == pytest.approx(values, rel=1e-6)
        error = bounds.approximation_error(A, rough)
        assert error == pytest.approx(np.linalg.norm(A @ np.linalg.inv(rough) - np.eye(n), 2))
        assert np.abs(values - 1).max() <= bounds.eigenvalue_radius(error, kappa)
        limit = bounds.condition_bound(error, kappa)
        assert values[-1] / values[0] <= limit
        bounded += math.isfinite(limit)
    assert 50 < bounded < 300


@pytest.mark.parametrize("kappa", [1.0, 100.0, 1e12])
def test_the_tolerable_error_just_meets_its_target(kappa):
    for target in (1.0, 2.0, 100.0):
        error = bounds.tolerable_error(kappa, target)
        assert bounds.condition_bound(error, kappa) == pytest.approx(target)
    edge = bounds.tolerable_error(kappa)
    assert bounds.condition_bound(0.999 * edge, kappa) < bounds.condition_bound(1.001 * edge, kappa)
    assert bounds.condition_bound(1.001 * edge, kappa) == math.inf


def test_the_errors_of_the_zero_and_identity_models(rng):
    for _ in range(20):
        models = list(rng.standard_normal((rng.integers(1, 5), 3, 3)))
        L, count = bounds.chain_matrix(models), len(models)
        zero = bounds.approximation_error(L, np.eye(len(L)))
        assert bounds.zero_model_error(models) == pytest.approx(zero)
        identity = bounds.approximation_error(L, bounds.chain_matrix([np.eye(3)] * count))
        assert identity <= bounds.identity_model_error(models)
    assert bounds.identity_model_error([3 * np.eye(2)]) == pytest.approx(2 * math.sqrt(6))


def test_impossible_arguments_are_refused():
    with pytest.raises(InputError, match="κ ≥ 1"):
        bounds.eigenvalue_radius(0.1, 0.5)
    with pytest.raises(InputError, match="at least 1"):
        bounds.tolerable_error(10, 0.5)


def test_the_figure_shows_eigenvalues_and_bound():
    weights = [np.diag([kappa, 1.0]) for kappa in (1, 10, 100)]
    bounds.draw_spectrum_and_bound("bounds.png", lower(1), lower(1.1), weights)
    red, _, blue, _ = imread("bounds.png").reshape(-1, 4).T
    assert (blue - red > 0.3).sum() > 20 and (red - blue > 0.3).sum() > 500
