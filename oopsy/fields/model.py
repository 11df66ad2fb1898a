"""The short road: a model as functions of named arrays."""

import inspect
import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from oopsy.config.errors import InputError, suggest
from oopsy.config.times import epoch_seconds
from oopsy.fields.arrays import FieldIncrement, FieldState
from oopsy.interfaces.model import LinearModel, Model

MAX_DIFFERENCED = 500
# The relative step at which a central difference loses as much to rounding as to truncation.
_STEP = float(np.finfo(float).eps) ** (1 / 3)


class FieldModel(Model):
    """A model on a ``FieldGeometry``. Its methods take and return dicts of arrays by name.

    - ``advance(fields)``: the variables one time step later.
    - ``tangent(fields, dx)``: the derivative of that step at ``fields``, applied to ``dx``.
    - ``adjoint(fields, dx)``: the transpose of that derivative, applied to ``dx``.

    The arrays that they get are read-only. A method with a further parameter ``time`` gets the
    step's start, in seconds since 1970. An optional ``linearize(fields)`` computes once what
    ``tangent`` and ``adjoint`` then get in place of ``fields``. With neither of those two, a
    state of up to 500 values gets its Jacobian by finite differences.
    """

    @abstractmethod
    def advance(self, fields: Any, /, *args: Any, **kwargs: Any) -> Mapping[str, Any]: ...

    @property
    def dt(self) -> float:
        """The time step in seconds."""
        return self.time_step.total_seconds()

    def step(self, state: FieldState) -> FieldState:
        return following(self, state, _call(self, "advance", state, _read_only(state.arrays)))

    def linear_model(self) -> LinearModel:
        name, size = type(self).__name__, self.geometry.size
        lacking = [method for method in ("tangent", "adjoint") if not hasattr(self, method)]
        if not lacking:
            return _Written(self)
        if len(lacking) == 1:
            raise InputError(f"{name} must define '{lacking[0]}' too, for 4D-Var.")
        if size > MAX_DIFFERENCED:
            raise InputError(
                f"{name} has no 'tangent' and 'adjoint', and its {size:,} values are beyond the "
                f"limit of {MAX_DIFFERENCED} for finite differences. Define the two, derive the "
                "model from JaxModel, or use 'cost type: 3D-FGAT'."
            )
        return _Differenced(self)


@cache
def takes_time(kind: type, method: str) -> bool:
    return "time" in inspect.signature(getattr(kind, method)).parameters


def _call(model: Any, method: str, state: FieldState, *arguments: Any) -> Any:
    timed = takes_time(type(model), method)  # type: ignore[arg-type]
    try:
        keywords = {"time": float(epoch_seconds(state.time))} if timed else {}
        return getattr(model, method)(*arguments, **keywords)
    except Exception as error:  # numpy, numba and Cython each have their own class for it
        if "readonly" not in str(error).replace("-", ""):
            raise
        raise InputError(
            f"{type(model).__name__}.{method} changes its input. Work on a copy: look for +=, *= "
            "and assignments to slices."
        ) from error


def _read_only(arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    views = {name: np.asarray(array).view() for name, array in arrays.items()}
    for view in views.values():
        view.flags.writeable = False
    return views


def checked(model: Model, method: str, result: Any) -> Any:
    """What a method has returned, if that is an array of the right shape for each variable."""
    geometry, source = model.geometry, f"{type(model).__name__}.{method}"
    if not isinstance(result, Mapping) or not geometry.layout.keys() <= result.keys():
        raise InputError(f"{source} must return a dict that has {list(geometry.layout)}.")
    for name, array in result.items():
        if (shape := geometry.shapes.get(name)) is None:
            raise InputError(f"{source} returned '{name}'. {suggest(name, geometry.shapes)}")
        if np.shape(array) != shape:
            raise InputError(f"{source} gave '{name}' the shape {np.shape(array)}, not {shape}.")
    return result


def following(model: Model, state: FieldState, result: Any) -> FieldState:
    """The state after ``state``, from what ``advance`` has returned."""
    arrays = checked(model, "advance", result)
    copies = {name: np.array(array, float, order="C") for name, array in arrays.items()}
    return state.replace(copies, state.time + model.time_step)


@dataclass(frozen=True)
class _Point:
    state: FieldState
    about: Any
    by_parameter: dict[str, FieldIncrement] = field(default_factory=dict)


class _Linear(LinearModel):
    def parameter_tangent(self, point: _Point, name: str) -> FieldIncrement:
        if name not in point.by_parameter:
            point.by_parameter[name] = self._difference(point.state, name)
        return point.by_parameter[name].copy()

    def _difference(self, state: FieldState, name: str) -> FieldIncrement:
        """A central difference, whose step is sought until the fields' response is of use."""
        value = getattr(self.model, name)
        h, longest = _STEP * (abs(value) or 1.0), 1e-4 * abs(value) or 1e30
        for _ in range(6):
            up, down = (self.model.with_parameters({name: value + d}).step(state) for d in (h, -h))
            change: Any = up - down
            slope = change / (2 * h)
            response = max(
                np.abs(part).max() / (np.abs([up[n], down[n]]).max() or 1.0)
                for n, part in change.arrays.items()
            )
            better = min(h * _STEP / max(response, 1e-15), longest)
            if 0.1 < better / h < 10:
                break
            h = better
        return slope


class _Written(_Linear):
    """The model's own ``tangent`` and ``adjoint``."""

    def linearize(self, state: FieldState) -> _Point:
        if not hasattr(self.model, "linearize"):
            return _Point(state, None)
        return _Point(state, _call(self.model, "linearize", state, _read_only(state.arrays)))

    def _apply(self, method: str, point: _Point, increment: FieldIncrement) -> FieldIncrement:
        about = _read_only(point.state.arrays) if point.about is None else point.about
        result = _call(self.model, method, point.state, about, _read_only(increment.arrays))
        return self.model.geometry.increment(checked(self.model, method, result))

    def tangent(self, point: _Point, increment: FieldIncrement) -> FieldIncrement:
        return self._apply("tangent", point, increment)

    def adjoint(self, point: _Point, increment: FieldIncrement) -> FieldIncrement:
        return self._apply("adjoint", point, increment)


class _Differenced(_Linear):
    """The dense Jacobian by central differences: two steps for each of its columns."""

    def linearize(self, state: FieldState) -> _Point:
        geometry, step = self.model.geometry, self.model.step

        def moved(name: str, i: int, h: float) -> np.ndarray:
            array = np.array(state[name])
            array.flat[i] += h
            after = step(state.replace({name: array}))
            return np.concatenate([after[variable].ravel() for variable in geometry.layout])

        columns = [
            (moved(name, i, h) - moved(name, i, -h)) / (2 * h)
            for name, h in _steps(state, step(state)).items()
            for i in range(math.prod(geometry.shapes[name]))
        ]
        return _Point(state, np.array(columns, geometry.dtype).T)

    def tangent(self, point: _Point, increment: FieldIncrement) -> FieldIncrement:
        return increment.wrap(point.about @ increment.data)

    def adjoint(self, point: _Point, increment: FieldIncrement) -> FieldIncrement:
        return increment.wrap(increment.data @ point.about)


def _steps(before: FieldState, after: FieldState) -> dict[str, float]:
    """Each variable's perturbation: its size sets the rounding, and its spread the truncation."""
    steps = {}
    for name in before.geometry.layout:
        values = np.stack([before[name], after[name]])
        size = float(np.abs(values).max())
        spread = max(float(np.ptp(values)), 1e-3 * size)
        steps[name] = _STEP * size ** (1 / 3) * spread ** (2 / 3)
    fallback = min(filter(None, steps.values()), default=_STEP)
    return {name: h or fallback for name, h in steps.items()}
