"""A small model, an operator and a covariance at any scale, with faults to switch on."""

import numpy as np
from pydantic import PositiveFloat

import oopsy
from oopsy.fields import FieldGeometry, FieldModel, PointInterpolation

START = "2024-01-01T00:00:00Z"


class Pair(FieldGeometry):
    """Two variables on a ring: ``a`` has the size ``scale``, and ``b`` ``ratio`` times that."""

    def __init__(self, scale: float = 1.0, ratio: float = 1.0, size: int = 12):
        super().__init__({"i": size}, {"a": ["i"], "b": ["i"]}, periodic=["i"])
        self.sa, self.sb = scale, scale * ratio

    def default_fields(self):
        angle = 2 * np.pi * self.coordinates["i"] / self.periods["i"]
        return {"a": self.sa * (2 + np.sin(angle)), "b": self.sb * np.cos(2 * angle)}


class Forecasting(FieldModel):
    """a advects itself and is fed by b; b is fed by the square of a."""

    def __init__(self, geometry, time_step, fault: str = ""):
        super().__init__(geometry, time_step)
        self.fault, self.h = fault, self.dt / 36000

    def step(self, state):
        after = super().step(state)
        if self.fault == "changes its state":
            state["b"][0] *= 1.0001
        return after

    def advance(self, fields):
        a, b, sa, sb, h = fields["a"], fields["b"], self.geometry.sa, self.geometry.sb, self.h
        if self.fault == "changes its arrays":
            a *= 1.0001
        return {
            "a": a + h * (a * (np.roll(a, 1) - a) / sa + b * sa / sb),
            "b": b + h * (0.1 * a**2 * sb / sa**2 - np.roll(b, 1)),
        }


class Coupled(Forecasting):
    def tangent(self, fields, dx):
        a, da, db, sa, sb = fields["a"], dx["a"], dx["b"], self.geometry.sa, self.geometry.sb
        whole = self.fault not in ("lacks a term", "both lack a term")
        advection = (a * (np.roll(da, 1) - da) + whole * da * (np.roll(a, 1) - a)) / sa
        return {
            "a": da + self.h * (advection + db * sa / sb),
            "b": db + self.h * (0.2 * a * da * sb / sa**2 - np.roll(db, 1)),
        }

    def adjoint(self, fields, dx):
        a, da, db, sa, sb = fields["a"], dx["a"], dx["b"], self.geometry.sa, self.geometry.sb
        whole = self.fault != "both lack a term"
        advection = (np.roll(a * da, -1) - a * da + whole * da * (np.roll(a, 1) - a)) / sa
        shift = -2 if self.fault == "index" else -1
        factor = {"factor": 1.001, "sign": -1}.get(self.fault, 1)
        return {
            "a": factor * (da + self.h * (advection + 0.2 * a * db * sb / sa**2)),
            "b": factor * (db + self.h * (da * sa / sb - np.roll(db, shift))),
        }


class Neighbours(oopsy.Covariance):
    """Each variable's size squared, times a tridiagonal correlation."""

    def __init__(self, geometry, weight: PositiveFloat = 0.3, fault: str = ""):
        self.geometry, self.fault = geometry, fault
        self.left = 0.505 if fault == "indefinite" else weight

    def multiply(self, x):
        right = self.left * (1.001 if self.fault == "asymmetric" else 1)
        a, b = x["a"], x["b"]
        b = b + self.left * np.roll(b, 1) + right * np.roll(b, -1)
        geometry = self.geometry
        return geometry.increment({"a": 0.01 * geometry.sa**2 * a, "b": 0.01 * geometry.sb**2 * b})


class Points(PointInterpolation):
    def __init__(self, factor: float = 1.0):
        self.factor = factor

    def adjoint(self, point, values, places):
        return super().adjoint(point, values * self.factor, places)

    def add_adjoint(self, point, values, places, total):
        super().add_adjoint(point, values * self.factor, places, total)


def experiment(scale=1.0, ratio=1.0, model="", B="", H=1.0, size=12):
    """A 4D-Var twin, with the named faults."""
    observers = [
        {
            "obs space": {
                "name": name,
                "generate": {"variables": [name], "count": 5, "period": "PT2H", "obs error": error},
            },
            "obs operator": {"name": "planted:Points", "factor": factor},
        }
        for name, error, factor in (("a", 0.1 * scale, 1.0), ("b", 0.1 * scale * ratio, H))
    ]
    start = {"values": "default", "date": START}
    return {
        "cost function": {
            "cost type": "4D-Var",
            "window begin": START,
            "window length": "PT4H",
            "geometry": {"name": "planted:Pair", "scale": scale, "ratio": ratio, "size": size},
            "model": {"name": "planted:Coupled", "tstep": "PT1H", "fault": model},
            "background": start,
            "background error": {"covariance model": "planted:Neighbours", "fault": B},
            "observations": {"observers": observers},
        },
        "twin": {"initial condition": start},
    }
