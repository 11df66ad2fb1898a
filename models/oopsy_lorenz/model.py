"""The Lorenz 95 model, its tangent linear and its adjoint (Lorenz 1995)."""

from datetime import timedelta
from functools import partial
from typing import Any

from oopsy import Increment, LinearModel, Model
from oopsy.fields import FieldState
from oopsy_lorenz import kernels
from oopsy_lorenz.geometry import L95Geometry

TIME_UNIT = timedelta(days=5)


class L95Model(Model):
    """The forcing is ``f`` minus ``bias``, a parameter that an analysis can estimate."""

    parameters = ("bias",)

    def __init__(
        self, geometry: Any, time_step: timedelta | str, f: float = 8.0, bias: float = 0.0
    ) -> None:
        super().__init__(geometry, time_step)
        self.f, self.bias, self.h = float(f), bias, self.time_step / TIME_UNIT

    def step(self, state: FieldState) -> FieldState:
        kernel = partial(kernels.step, self.f - self.bias, self.h)
        x = self.geometry.local(kernel, state["x"], reach=kernels.HALO)
        return state.replace({"x": x}, state.time + self.time_step)

    def linear_model(self) -> "L95LinearModel":
        return L95LinearModel(self)


class L95LinearModel(LinearModel):
    """The exact derivative of the Runge–Kutta step."""

    geometry: L95Geometry

    def linearize(self, state: FieldState) -> Any:
        model = self.model
        kernel = partial(kernels.linearize, model.f - model.bias, model.h, self.geometry.dtype)
        return self.geometry.local(kernel, state["x"], reach=kernels.HALO, rows=4)

    def _apply(self, kernel: Any, stages: Any, increment: Any) -> Increment:
        ring = self.geometry
        return ring.as_increment(ring.local(kernel, stages, increment["x"], reach=kernels.HALO))

    def tangent(self, point: Any, increment: Increment) -> Increment:
        return self._apply(partial(kernels.tangent, 0.0, self.model.h), point, increment)

    def adjoint(self, point: Any, increment: Increment) -> Increment:
        return self._apply(partial(kernels.adjoint, self.model.h), point, increment)

    def parameter_tangent(self, point: Any, name: str) -> Increment:
        zero = self.geometry.increment()
        return self._apply(partial(kernels.tangent, -1.0, self.model.h), point, zero)
