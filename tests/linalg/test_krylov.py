"""The recurrences against their definitions: a dense optimum over an explicit Krylov space."""

from functools import partial
from itertools import islice

import numpy as np
import pytest

from oopsy.linalg import ArrayVector, krylov

N = 24


def on_vectors(matrix):
    return lambda x: ArrayVector(matrix @ x.data)


def symmetric(rng, eigenvalues):
    Q = np.linalg.qr(rng.standard_normal((N, N)))[0]
    return Q * eigenvalues @ Q.T


def iterates(method, A, b, M, count=500):
    steps = method(on_vectors(A), ArrayVector(b), on_vectors(M))
    return [(step.x().data, step.residual, step.decrease) for step in islice(steps, count)]


def krylov_space(A, b, M, k):
    Z = (M @ b)[:, None]
    for _ in range(k - 1):
        Z = np.linalg.qr(np.column_stack([Z, M @ A @ Z[:, -1]]))[0]
    return Z


@pytest.fixture
def b(rng):
    return rng.standard_normal(N)


@pytest.fixture
def M(rng):
    return symmetric(rng, np.linspace(0.5, 2, N))


@pytest.fixture
def definite(rng):
    return symmetric(rng, np.geomspace(1, 1e3, N))


@pytest.fixture
def indefinite(rng):
    return symmetric(rng, np.geomspace(1, 20, N) * (-1) ** np.arange(N))


@pytest.mark.parametrize(
    "method", [krylov.cg, partial(krylov.cg, flexible=True), krylov.lanczos, krylov.fom]
)
def test_galerkin_methods_minimize_the_quadratic(method, definite, b, M):
    found = iterates(method, definite, b, M)
    assert len(found) <= N + 2
    for k in (1, 2, 7, N):
        Z = krylov_space(definite, b, M, k)
        x = Z @ np.linalg.solve(Z.T @ definite @ Z, Z.T @ b)
        assert found[k][0] == pytest.approx(x, abs=1e-9)
        assert found[k][2] == pytest.approx(b @ x / 2)


@pytest.mark.parametrize("method", [krylov.minres, krylov.gmres, krylov.gmresr])
def test_minimal_residual_methods_minimize_their_norm(method, indefinite, b, M):
    W = np.linalg.cholesky(M).T if method is krylov.minres else np.eye(N)
    found = iterates(method, indefinite, b, M)
    for k in (1, 2, 7, N):
        Z = krylov_space(indefinite, b, M, k)
        x = Z @ np.linalg.lstsq(W @ indefinite @ Z, W @ b)[0]
        assert found[k][0] == pytest.approx(x, abs=1e-9)
        assert found[k][1] == pytest.approx(np.linalg.norm(W @ (b - indefinite @ x)), abs=1e-9)


def test_gmresr_passes_a_step_that_gains_nothing():
    swap, b = np.array([[0.0, 1.0], [1.0, 0.0]]), np.array([1.0, 0.0])
    assert iterates(krylov.gmresr, swap, b, np.eye(2))[-1][0] == pytest.approx([0, 1])


def test_restarted_gmres_converges_in_bounded_storage(rng, b):
    A = 8 * np.eye(N) + rng.standard_normal((N, N))
    steps = list(islice(krylov.gmres(on_vectors(A), ArrayVector(b), restart=4), 200))
    assert max(step.stored for step in steps) <= 10
    assert steps[-1].x().data == pytest.approx(np.linalg.solve(A, b))


def test_sqmr_takes_an_indefinite_preconditioner(indefinite, rng, b):
    M = np.linalg.inv(indefinite + symmetric(rng, np.linspace(-0.5, 0.5, N)))
    x, residual, _ = iterates(krylov.sqmr, indefinite, b, M)[5]
    assert residual == pytest.approx(np.linalg.norm(b - indefinite @ x))
    x = iterates(krylov.sqmr, indefinite, b, M)[-1][0]
    assert x == pytest.approx(np.linalg.solve(indefinite, b))


def test_sqmr_is_minres_when_nothing_preconditions(indefinite, b):
    ours, theirs = (iterates(m, indefinite, b, np.eye(N), 9) for m in (krylov.sqmr, krylov.minres))
    assert ours[-1][0] == pytest.approx(theirs[-1][0])


@pytest.mark.parametrize("method", [krylov.bicg, krylov.qmr])
def test_two_sided_methods_solve_a_nonsymmetric_system(method, rng, b, M):
    A = 8 * np.eye(N) + rng.standard_normal((N, N))
    found = iterates(partial(method, transposed=on_vectors((A @ M).T)), A, b, M)
    assert found[-1][0] == pytest.approx(np.linalg.solve(A, b))


@pytest.mark.parametrize("method", [partial(krylov.cg, flexible=True), krylov.gmres, krylov.gmresr])
def test_flexible_methods_take_a_preconditioner_that_varies(method, definite, b, rng):
    def rough(r):
        return ArrayVector(np.linalg.solve(definite + np.diag(rng.uniform(0, 5, N)), r.data))

    *_, last = islice(method(on_vectors(definite), ArrayVector(b), rough), 200)
    assert last.x().data == pytest.approx(np.linalg.solve(definite, b), abs=1e-10)


@pytest.mark.parametrize(
    ("method", "twin"),
    [(krylov.cgls, krylov.cg), (krylov.lsqr, krylov.cg), (krylov.lsmr, krylov.minres)],
)
def test_least_squares_methods_follow_the_normal_equations(method, twin, rng, M):
    K, data = rng.standard_normal((40, N)), rng.standard_normal(40)
    problem = krylov.LeastSquares(
        on_vectors(K), on_vectors(K.T), ArrayVector(data), M=on_vectors(M)
    )
    found = [(step.x().data, step.residual) for step in method(problem)]
    for (x, residual), expected in zip(found, iterates(twin, K.T @ K, K.T @ data, M), strict=False):
        assert x == pytest.approx(expected[0], abs=1e-9)
        assert residual == pytest.approx(expected[1], abs=1e-9)
    assert found[-1][0] == pytest.approx(np.linalg.lstsq(K, data)[0])


@pytest.mark.parametrize("method", [krylov.cg, krylov.lanczos, krylov.fom])
def test_ritz_values_become_the_eigenvalues(method, definite, b, M):
    basis = krylov.Basis()
    iterates(partial(method, basis=basis), definite, b, M)
    assert basis.ritz()[0] == pytest.approx(np.sort(np.linalg.eigvals(M @ definite).real)[::-1])


def test_reorthogonalization_trades_vectors_for_iterations(definite, b):
    def run(window):
        steps = list(krylov.cg(on_vectors(definite), ArrayVector(b), basis=krylov.Basis(window)))
        assert steps[-1].x().data == pytest.approx(np.linalg.solve(definite, b))
        return len(steps), max(step.stored for step in steps)

    (full, _), (_, limited), (never, least) = run(None), run(5), run(0)
    assert full < never
    assert (least, limited) == (3, 7)


@pytest.mark.parametrize("method", [krylov.cg, krylov.lanczos, krylov.fom])
def test_an_indefinite_operator_is_a_breakdown(method, definite, indefinite, b):
    with pytest.raises(krylov.Breakdown, match="negative curvature"):
        iterates(method, indefinite, b, np.eye(N))
    with pytest.raises(krylov.Breakdown, match="not positive"):
        iterates(method, definite, b, indefinite)
