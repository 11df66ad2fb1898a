"""A plug-in with its own State and Increment, on Python lists. NaN marks its one land point."""

import math

import numpy as np
import xarray as xr

import oopsy
from oopsy.config import date

SEA = 7
LAND = 3  # where it stands among the points that xarray shows


def shown(values):
    return xr.Dataset({"q": ("cell", [*values[:LAND], math.nan, *values[LAND:]])})


def sea(dataset):
    return np.delete(np.asarray(dataset["q"], float), LAND).tolist()


class ListIncrement(oopsy.Increment):
    def __init__(self, geometry, values):
        self.geometry, self.values = geometry, list(values)

    def copy(self):
        return type(self)(self.geometry, self.values)

    def zeros(self):
        return type(self)(self.geometry, [0.0] * SEA)

    def scale(self, factor):
        self.values = [factor * a for a in self.values]

    def axpy(self, factor, other):
        self.values = [a + factor * b for a, b in zip(self.values, other.values, strict=True)]

    def dot(self, other):
        return sum(a * b for a, b in zip(self.values, other.values, strict=True))

    def to_xarray(self):
        return shown(self.values)


class ListState(oopsy.State):
    def __init__(self, geometry, values, time):
        self.geometry, self.values, self.time = geometry, tuple(values), time

    def __add__(self, increment):
        return ListState(self.geometry, np.add(self.values, increment.values).tolist(), self.time)

    def __sub__(self, other):
        return ListIncrement(self.geometry, np.subtract(self.values, other.values).tolist())

    def to_xarray(self):
        return shown(self.values)

    def non_finite(self):
        return None if all(map(math.isfinite, self.values)) else "q"


class Cells(oopsy.Geometry):
    def state(self, fields, time):
        return ListState(self, sea(fields), date(time))

    def increment(self, fields=None):
        return ListIncrement(self, [0.0] * SEA if fields is None else sea(fields))


class Logistic(oopsy.Model):
    """Each cell grows logistically, and takes a share of the one before."""

    def step(self, state):
        q = state.values
        after = [q[i] + 0.2 * q[i] * (1 - q[i]) + 0.3 * (q[i - 1] - q[i]) for i in range(SEA)]
        return ListState(self.geometry, after, state.time + self.time_step)

    def linear_model(self):
        return LinearLogistic(self)


class LinearLogistic(oopsy.LinearModel):
    def linearize(self, state):
        return [0.9 - 0.4 * q for q in state.values]

    def tangent(self, point, increment):
        d = increment.values
        return ListIncrement(self.geometry, [point[i] * d[i] + 0.3 * d[i - 1] for i in range(SEA)])

    def adjoint(self, point, increment):
        d = increment.values
        back = [point[i] * d[i] + 0.3 * d[(i + 1) % SEA] for i in range(SEA)]
        return ListIncrement(self.geometry, back)


class Cell(oopsy.ObsOperator):
    def simulate(self, state, places):
        return np.take(state.values, places.column("cell"))

    def tangent(self, point, increment, places):
        return np.take(increment.values, places.column("cell"))

    def adjoint(self, point, values, places):
        return ListIncrement(point.geometry, np.bincount(places.column("cell"), values, SEA))


class Dense(oopsy.Covariance):
    """U Uᵀ for a given U."""

    def __init__(self, root):
        self.root = root

    def multiply(self, x):
        return self.sqrt(self.sqrt_adjoint(x))

    def sqrt(self, v):
        return ListIncrement(v.geometry, self.root @ v.values)

    def sqrt_adjoint(self, x):
        return ListIncrement(x.geometry, self.root.T @ x.values)

    def solve(self, x):
        return ListIncrement(x.geometry, np.linalg.solve(self.root @ self.root.T, x.values))
