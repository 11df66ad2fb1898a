"""Every minimizer, on seeded random problems whose matrices are known."""

import numpy as np
import pytest

from oopsy import InputError, Iterate, Minimizer, NumericalError, Stopping, minimizers
from oopsy.linalg import ArrayVector, BlockVector, Vector
from oopsy.linalg.preconditioners.deflation import Deflation
from oopsy.linalg.preconditioners.limited_memory import QuasiNewton, Ritz, Spectral
from oopsy.minimizers.names import GENERAL
from problems import Dense, spd

EQUIVALENT = (
    "DRIPCG DRPLanczos DRPFOM PCG IPCG PLanczos SqrtCG SqrtLanczos CGLS LSQR RPCG RPLanczos"
)
EXHAUSTIVE = Stopping(400, 0.0)
every_minimizer = pytest.mark.parametrize("name", GENERAL)


def make(name, **keys):
    return getattr(minimizers, name.replace("-", ""))(**keys)


def iterates(minimizer, problem, count):
    steps = []
    minimizer.minimize(
        problem, Stopping(count, 0), lambda _, it: steps.append(it.step().s.data.copy())
    )
    return np.array(steps)


def assert_solves(dense, result, problem, gamma=0.0):
    step, exact = problem.undamp(result.step, gamma), dense.solution(gamma)
    s = step.s.to_array()
    assert np.linalg.norm(s - exact) <= 1e-9 * np.linalg.norm(exact)
    if step.hat is not None:
        assert dense.B @ step.hat.to_array() == pytest.approx(s, abs=1e-9)
    if step.root is not None:
        assert problem.B.sqrt(step.root).to_array() == pytest.approx(s, abs=1e-9)


@every_minimizer
@pytest.mark.parametrize(("seed", "n", "m"), [(0, 30, 20), (1, 12, 45), (2, 60, 5), (3, 1, 1)])
def test_reaches_the_minimum_and_stops_there(name, seed, n, m):
    dense = Dense.random(seed, n, m)
    result = make(name).minimize(problem := dense.problem(), EXHAUSTIVE)
    assert_solves(dense, result, problem)
    assert result.iterations <= (5 if name in ("BiCG", "QMR") else 1) * min(n, m) + 12


@every_minimizer
def test_solves_the_damped_problem(name):
    dense = Dense.random()
    problem = dense.problem()
    assert_solves(dense, make(name).minimize(problem.damped(3.0), EXHAUSTIVE), problem, 3.0)


@every_minimizer
def test_reported_costs_are_those_of_the_iterates(name):
    dense, costs = Dense.random(), []
    result = make(name).minimize(
        dense.problem(), Stopping(8, 0), lambda _, it: costs.append(dense.cost(it.step().s.data))
    )
    assert costs[0] == pytest.approx(dense.cost(np.zeros(30)))
    assert result.quadratic_cost == pytest.approx([] if name in ("FGMRES", "LSMR") else costs)


@pytest.mark.parametrize("name", [*EQUIVALENT.split(), "BiCG"])
def test_equivalent_methods_give_the_same_iterates(name):
    problem = Dense.random().problem()
    count = 8 if name == "BiCG" else 19
    expected = iterates(make("DRPCG"), problem, count)
    assert iterates(make(name), problem, count) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "twin"), [("LSMR", "MINRES"), ("FGMRES", "GMRESR"), ("DRGMRESR", "GMRESR")]
)
def test_minimal_residual_twins_give_the_same_iterates(name, twin):
    problem = Dense.random().problem()
    expected = iterates(make(twin), problem, 12)
    assert iterates(make(name), problem, 12) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", [name for name in GENERAL if not make(name).needs])
def test_products_alone_will_do_even_for_a_singular_covariance(name, rng):
    dense = Dense.random()
    dense.B = spd(rng, np.r_[np.linspace(0.2, 1, 8), np.zeros(22)])
    problem = dense.problem(methods=())
    result = make(name).minimize(problem, Stopping(60, 0))
    assert result.step.s.data == pytest.approx(dense.solution(), abs=1e-6)
    assert result.step.norm_squared(problem.B) == pytest.approx(
        result.step.s.data @ np.linalg.pinv(dense.B, 1e-10) @ result.step.s.data, rel=1e-5
    )


@pytest.mark.parametrize("name", ["CGLS", "LSQR", "LSMR"])
def test_least_squares_without_a_square_root_gives_the_same_iterates(name):
    dense = Dense.random()
    expected = iterates(make(name), dense.problem(), 19)
    assert iterates(make(name), dense.problem(methods=()), 19) == pytest.approx(expected, abs=1e-8)


class Listed(Vector):
    """A vector with nothing but the required methods."""

    def __init__(self, values):
        self._values = [float(value) for value in values]

    def copy(self):
        return Listed(self._values)

    def zeros(self):
        return Listed([0] * len(self._values))

    def scale(self, factor):
        self._values = [factor * value for value in self._values]

    def axpy(self, factor, other):
        self._values = [a + factor * b for a, b in zip(self._values, other._values, strict=True)]

    def dot(self, other):
        return sum(a * b for a, b in zip(self._values, other._values, strict=True))

    def to_array(self):
        return np.array(self._values)

    def from_array(self, values):
        return Listed(values)


@every_minimizer
def test_runs_on_abstract_block_vectors(name):
    dense = Dense.random(n=9, m=6)
    problem = dense.problem(like=BlockVector([Listed(range(7)), ArrayVector([0, 0])]).zeros())
    assert_solves(dense, make(name).minimize(problem, EXHAUSTIVE), problem)


@every_minimizer
@pytest.mark.parametrize("m", [0, 4])
def test_no_gradient_means_no_step(name, m):
    dense = Dense.random(n=6, m=m)
    dense.d, dense.b_hat = 0 * dense.d, 0 * dense.b_hat
    result = make(name).minimize(dense.problem())
    assert (result.iterations, result.stopped, result.step.s.norm()) == (0, "converged", 0)


@every_minimizer
def test_with_no_observations_the_step_leads_to_the_background(name):
    dense = Dense.random(n=6, m=0)
    assert_solves(dense, make(name).minimize(problem := dense.problem(), EXHAUSTIVE), problem)


@every_minimizer
def test_a_second_loop_from_the_minimum_changes_nothing(name):
    dense = Dense.random(n=40, m=5)
    s = dense.solution()
    dense.d, dense.b_hat = dense.d - dense.G @ s, dense.b_hat - np.linalg.solve(dense.B, s)
    result = make(name).minimize(dense.problem(), Stopping(150, 1e-30))
    assert result.step.s.norm() < 1e-10
    assert result.iterations < 40


@pytest.mark.parametrize("name", ["DRPCG", "DRIPCG", "DRPLanczos", "PCG", "RPCG", "RPLanczos"])
def test_an_iteration_costs_one_tangent_one_adjoint_and_one_B(name):
    fewer, more = (make(name).minimize(Dense.random().problem(), Stopping(k, 0)) for k in (3, 10))
    for operator in ("tangent", "adjoint", "B"):
        assert more.calls[operator] - fewer.calls[operator] == 7
        assert more.calls[operator] <= 12
    assert ("B inverse" in more.calls) == (name == "PCG")


@pytest.mark.parametrize(
    ("name", "grows"), [("RPCG", False), ("RPLanczos", False), ("DRPCG", True)]
)
def test_dual_methods_store_no_state_sized_basis(name, grows):
    class Tracked(Listed):
        alive = 0

        def __init__(self, values):
            super().__init__(values)
            Tracked.alive += 1

        def __del__(self):
            Tracked.alive -= 1

        def copy(self):
            return Tracked(self._values)

        def zeros(self):
            return Tracked([0] * len(self._values))

        def from_array(self, values):
            return Tracked(values)

    problem, alive = Dense.random().problem(like=Tracked(np.zeros(30))), []
    result = make(name).minimize(problem, Stopping(15, 0), lambda *_: alive.append(Tracked.alive))
    assert (alive[-1] > alive[1]) == grows
    assert 32 <= result.stored <= 36


@pytest.mark.parametrize("name", ["DRPCG", "RPCG", "MINRES", "SqrtLanczos", "CGLS", "LSQR", "LSMR"])
@pytest.mark.parametrize("window", ["off", 3])
def test_less_reorthogonalization_costs_iterations(name, window):
    dense = Dense.random()
    full = make(name).minimize(problem := dense.problem(), Stopping(200, 1e-12))
    result = make(name, reorthogonalization=window).minimize(problem, Stopping(200, 1e-12))
    assert_solves(dense, result, problem)
    assert result.iterations > full.iterations


@pytest.mark.parametrize("factorization", ["cholesky", "qr", "ldl"])
def test_each_factorization_solves_a_problem_of_mixed_units(factorization):
    dense, units = Dense.random(), np.geomspace(1e-6, 1e8, 30)
    exact = dense.solution() * units
    dense.G, dense.B, dense.b_hat = (
        dense.G / units,
        dense.B * np.outer(units, units),
        dense.b_hat / units,
    )
    for minimizer in (make("Direct", factorization=factorization), make("DRPCG"), make("RPCG")):
        result = minimizer.minimize(dense.problem(methods=()), EXHAUSTIVE)
        assert result.step.s.data == pytest.approx(exact, rel=1e-7, abs=0)


def test_riot_gains_with_its_rank_and_never_raises_the_cost():
    dense = Dense.random(n=40, m=30)
    results = [make("RIOT", rank=k, oversampling=2).minimize(dense.problem()) for k in (3, 15, 30)]
    costs = [results[0].quadratic_cost[0], *(result.quadratic_cost[1] for result in results)]
    assert np.all(np.diff(costs) < 0)
    assert costs[-1] == pytest.approx(dense.cost(dense.solution()))


def test_the_cost_of_psas_rises_where_that_of_rpcg_falls():
    dense = Dense.random()
    dense.b_hat *= 0
    psas, rpcg = (make(name).minimize(dense.problem()).quadratic_cost for name in ("PSAS", "RPCG"))
    assert max(psas) > psas[0]
    assert np.all(np.diff(rpcg) <= 0)
    assert psas[-1] == pytest.approx(rpcg[-1])


@pytest.mark.parametrize("name", ["DRPCG", "FGMRES"])
def test_each_rule_stops_the_inner_loop(name):
    def run(stopping):
        return make(name).minimize(Dense.random().problem(), stopping)

    assert (run(Stopping(4)).stopped, run(Stopping(4)).iterations) == ("iterations", 4)
    assert run(Stopping(0)).step.s.norm() == 0
    result = run(Stopping(reduction=0.05))
    assert result.stopped == "gradient"
    assert result.residuals[-1] <= 0.05 * result.residuals[0] < result.residuals[-2]
    result = run(Stopping(stall=0.01))
    J = np.array(result.quadratic_cost)
    assert result.stopped == "cost"
    assert (-np.diff(J) < 0.01 * (J[0] - J[1:])).tolist() == [False] * (len(J) - 2) + [True]


def test_a_lacking_covariance_is_refused_with_the_names_that_would_do():
    problem = Dense.random().problem(methods=("sqrt",))
    with pytest.raises(InputError, match=r"PCG needs an inverse.*DRPCG.*SqrtCG.*RPCG") as caught:
        make("PCG").minimize(problem)
    assert "FGMRES" not in str(caught.value)
    assert not any(problem.calls.values())


@pytest.mark.parametrize("name", [name for name in GENERAL if name != "Direct"])
def test_a_wrong_adjoint_is_named(name):
    dense = Dense.random()
    with pytest.raises(NumericalError, match=r"Check the adjoints.*oopsy check"):
        make(name).minimize(dense.problem(adjoint=-dense.G.T))


@pytest.mark.parametrize("name", [name for name in GENERAL if "sqrt" not in make(name).needs])
@pytest.mark.parametrize("spectrum", [np.linspace(-2, 1, 30), np.r_[-1, np.linspace(0.1, 1, 29)]])
def test_an_indefinite_covariance_is_named(name, spectrum, rng):
    dense = Dense.random()
    dense.B, dense.b_hat = spd(rng, spectrum), 0 * dense.b_hat
    with pytest.raises(NumericalError, match=r"covariance B.*positive definite"):
        make(name).minimize(dense.problem(methods=("solve",)))


@every_minimizer
@pytest.mark.parametrize("culprit", ["tangent linear", "adjoint"])
def test_a_nan_is_traced_to_its_operator(name, culprit):
    dense = Dense.random()
    adjoint = dense.G.T.copy()
    (adjoint if culprit == "adjoint" else dense.G)[2, 3] = np.nan
    with pytest.raises(NumericalError, match=f"NaN.*Check the {culprit} of"):
        make(name).minimize(dense.problem(adjoint=adjoint))


def test_a_subclass_is_one_method():
    class Newton(Minimizer):
        def iterate(self, problem):
            yield Iterate(problem.zeros(), 1.0)
            s = np.linalg.solve(problem.hessian.to_dense(), problem.rhs().to_array())
            yield Iterate(problem.zeros().from_array(s), 0.5)

    dense = Dense.random()
    result = Newton().minimize(problem := dense.problem())
    assert_solves(dense, result, problem)
    assert (result.algorithm, result.stopped) == ("Newton", "ended")  # by its own residual


@pytest.mark.parametrize("name", [name for name in GENERAL if not make(name).needs])
def test_a_gradient_in_the_null_space_of_B_is_convergence_and_not_an_error(name, rng):
    for seed in range(6):
        dense = Dense.random(seed, n=8, m=12)
        dense.B = spd(rng, np.r_[np.ones(3), np.zeros(5)])
        s = dense.solution()
        dense.d, dense.b_hat = (
            dense.d - dense.G @ s,
            dense.b_hat - np.linalg.pinv(dense.B, 1e-9) @ s,
        )
        assert make(name).minimize(dense.problem(methods=()), EXHAUSTIVE).step.s.norm() < 1e-7


@pytest.mark.parametrize("name", ["DRIPCG", "DRPLanczos", "DRPFOM"])
@pytest.mark.parametrize("kind", [Spectral, Ritz, QuasiNewton, Deflation])
def test_preconditioned_loops_stay_at_the_minimum_of_a_singular_B(name, kind):
    for seed in range(8):
        dense = Dense.random(seed, n=20, m=25)
        dense.B = spd(np.random.default_rng(seed), np.r_[np.geomspace(0.1, 2, 8), np.zeros(12)])
        dense.b_hat *= 0
        remaining, minimizer = dense.solution(), make(name, preconditioner=kind())
        for _ in range(4):
            step = minimizer.minimize(dense.problem(), Stopping(40, 1e-10)).step
            dense.d, dense.b_hat = dense.d - dense.G @ step.s.data, dense.b_hat - step.hat.data
            remaining -= step.s.data
        assert np.abs(remaining).max() < 1e-6
