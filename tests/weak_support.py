"""A small linear system for the weak constraint, and its Kalman smoother."""

from datetime import timedelta

import numpy as np

import oopsy
from oopsy.config import epoch_seconds
from oopsy.fields import FieldGeometry
from oopsy.observations import Bias, InMemory
from support import ring_twin

HOUR = timedelta(hours=1)
BEGIN = oopsy.Window("2020-01-01", HOUR).begin
SIZE, STEPS = 5, 2  # of the state, and in a sub-window


class Matrices(oopsy.Model):
    """x ← A x + drift, with another A at every step."""

    parameters = ("drift",)
    drift = 0.0

    def __init__(self, geometry, matrices):
        super().__init__(geometry, HOUR)
        self.matrices = matrices

    def step(self, state):
        A = self.matrices[(state.time - BEGIN) // HOUR]
        return state.replace({"x": A @ state["x"] + self.drift}, state.time + HOUR)

    def linear_model(self):
        return LinearMatrices(self)


class LinearMatrices(oopsy.LinearModel):
    def linearize(self, state):
        return self.model.matrices[(state.time - BEGIN) // HOUR]

    def tangent(self, point, increment):
        return increment.from_array(point @ increment.data)

    def adjoint(self, point, increment):
        return increment.from_array(point.T @ increment.data)

    def parameter_tangent(self, point, name):
        return self.geometry.increment({"x": np.ones(SIZE)})


class Pick(oopsy.ObsOperator):
    def locate(self, geometry, observations):
        return np.eye(SIZE)[observations.column("point")]

    def simulate(self, state, places):
        return places @ state["x"]

    def tangent(self, point, increment, places):
        return places @ increment.data

    def adjoint(self, point, values, places):
        return point.geometry.increment({"x": values @ places})


class ProductsOnly(oopsy.Covariance):
    def __init__(self, matrix):
        self.matrix = matrix

    def multiply(self, x):
        return x.from_array(self.matrix @ x.data)


class Dense(ProductsOnly):
    def solve(self, x):
        return x.from_array(np.linalg.solve(self.matrix, x.data))

    def sqrt(self, v):
        return v.from_array(np.linalg.cholesky(self.matrix) @ v.data)

    def sqrt_adjoint(self, x):
        return x.from_array(np.linalg.cholesky(self.matrix).T @ x.data)


class LinearCase:
    """Two observations at every step, in shuffled order. All values are in units of ``unit``."""

    def __init__(self, count=4, unit=1.0, seed=0):
        rng, steps = np.random.default_rng(seed), count * STEPS
        self.count, self.unit = count, unit
        self.A = 0.9 * np.eye(SIZE) + 0.2 * rng.standard_normal((steps, SIZE, SIZE))
        roots = np.eye(SIZE) + 0.2 * rng.standard_normal((count, SIZE, SIZE))
        self.B, *Qs = (unit**2 * root @ root.T for root in roots)
        self.Qs = [0.1 * Q for Q in Qs]
        self.xb, self.error = unit * rng.standard_normal(SIZE), 0.5 * unit
        self.steps = rng.permutation(np.repeat(np.arange(1, steps + 1), 2))
        self.points = rng.permutation(2 * steps) % SIZE
        self.y = unit * rng.standard_normal(2 * steps)
        self.geometry = FieldGeometry({"point": SIZE}, {"x": ["point"]})
        self.starts = [BEGIN + i * STEPS * HOUR for i in range(count)]

    def arguments(self, covariance=Dense, obs_bias=None):
        """What every 4D-Var takes."""
        table = oopsy.Observations(
            time=epoch_seconds(BEGIN) + 3600 * self.steps,
            value=self.y,
            error=self.error,
            coordinates={"point": self.points, "serial": np.arange(len(self.y))},
        )
        return {
            "window": oopsy.Window(BEGIN, len(self.A) * HOUR),
            "background": self.geometry.state({"x": self.xb}, BEGIN),
            "background_error": covariance(self.B),
            "observers": [oopsy.Observer(InMemory(table), Pick(), bias=obs_bias or Bias())],
            "model": Matrices(self.geometry, self.A),
        }

    def cost(self, covariance=Dense, obs_bias=None, **keys):
        weak = {"subwindow": STEPS * HOUR, "model_error": [covariance(Q) for Q in self.Qs]}
        return oopsy.WeakVar4D(**self.arguments(covariance, obs_bias) | weak | keys)

    def solved(self, cost, minimizer=None, iterations=400):
        """The analysis after one outer loop, and its start of each sub-window."""
        loop = oopsy.OuterLoop(oopsy.Stopping(iterations, 1e-11))
        analysis = oopsy.assimilate(cost, minimizer, [loop], keep=self.starts)
        return analysis, np.array([state["x"] for state in analysis.states])

    def models(self):
        """Each Mᵢ."""
        return [self.A[i + 1] @ self.A[i] for i in range(0, len(self.A) - STEPS, STEPS)]

    def smoothed(self, drift=0.0, bias=0.0):
        """Rauch, Tung and Striebel's smoother at the sub-windows' starts, and the least cost.

        The state has two more entries, the model's drift and the observations' bias, with these
        standard deviations.
        """
        mean, P = np.r_[self.xb, 0, 0], np.diag(np.r_[np.zeros(SIZE), drift**2, bias**2])
        P[:SIZE, :SIZE], history, J = self.B, [], 0.0
        for i in range(self.count):
            # The sub-window's start is filtered with its observations, then carried to its end.
            F = np.eye(SIZE + 2)
            for k in range(i * STEPS, (i + 1) * STEPS):
                F[:SIZE] = self.A[k] @ F[:SIZE] + F[SIZE]
                for row in np.flatnonzero(self.steps == k + 1):
                    h = F[self.points[row]] + F[-1]
                    innovation, variance = self.y[row] - h @ mean, h @ P @ h + self.error**2
                    gain, J = P @ h / variance, J + 0.5 * innovation**2 / variance
                    mean, P = mean + gain * innovation, P - np.outer(gain, h @ P)
            if i < self.count - 1:
                ahead = F @ P @ F.T + np.pad(self.Qs[i], (0, 2))
                history.append((mean, P @ F.T @ np.linalg.pinv(ahead), F @ mean))
                mean, P = F @ mean, ahead
        smoothed = [mean]
        for filtered, gain, forecast in reversed(history):
            smoothed.insert(0, filtered + gain @ (smoothed[0] - forecast))
        return np.array(smoothed)[:, :SIZE], J


def weak_ring(minimizer=None, loops=2, ninner=30, reduction=1e-8, **cost):
    """The configuration of a Lorenz 95 twin experiment in four sub-windows."""
    Q = {"covariance model": "L95Error", "length scale": 1.0, "standard deviation": 0.2}
    twin = ring_twin(**{"cost_type": "4D-Weak", "subwindow": "PT6H", "model_error": Q} | cost)
    if minimizer:
        iterations = [{"ninner": ninner, "gradient norm reduction": reduction}] * loops
        twin["variational"] = {"minimizer": minimizer, "iterations": iterations}
    return twin
