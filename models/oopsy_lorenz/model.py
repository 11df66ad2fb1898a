"""The Lorenz 95 model, its tangent linear and its adjoint (Lorenz 1995)."""

from datetime import timedelta
from typing import Any

import numpy as np

from oopsy import LinearModel, Model
from oopsy.fields import FieldIncrement, FieldState
from oopsy_lorenz import kernels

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
        x, _ = kernels.step(state["x"], self.f - self.bias, self.h)
        return state.replace({"x": x}, state.time + self.time_step)

    def linear_model(self) -> "L95LinearModel":
        return L95LinearModel(self)


class L95LinearModel(LinearModel):
    """The exact derivative of the Runge–Kutta step."""

    def linearize(self, state: FieldState) -> np.ndarray:
        model = self.model
        _, stages = kernels.step(state["x"], model.f - model.bias, model.h)
        return stages.astype(model.geometry.dtype)

    def tangent(self, point: np.ndarray, increment: FieldIncrement) -> FieldIncrement:
        return increment.wrap(kernels.tangent(point, increment.data, 0.0, self.model.h))

    def adjoint(self, point: np.ndarray, increment: FieldIncrement) -> FieldIncrement:
        return increment.wrap(kernels.adjoint(point, increment.data, self.model.h))

    def parameter_tangent(self, point: np.ndarray, name: str) -> FieldIncrement:
        zero = self.model.geometry.increment()
        return zero.wrap(kernels.tangent(point, zero.data, -1.0, self.model.h))
