"""Derivatives of a model's step by finite differences."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from oopsy.fields.arrays import FieldIncrement, FieldState

_EPS = float(np.finfo(float).eps)
# The relative step at which a central difference loses as much to rounding as to truncation.
_STEP = _EPS ** (1 / 3)


def by_parameter(model: Any, state: FieldState, name: str) -> FieldIncrement:
    """A central difference, whose step is sought until the fields' response is of use."""
    value = getattr(model, name)
    h, longest = _STEP * (abs(value) or 1.0), 1e-4 * abs(value) or 1e30
    for _ in range(6):
        up, down = (model.with_parameters({name: value + d}).step(state) for d in (h, -h))
        change = up - down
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


def jacobian(model: Any, state: FieldState, result: Mapping[str, Any]) -> np.ndarray:
    """The dense Jacobian at ``state``, for which ``model.advance`` has returned ``result``."""
    layout = model.geometry.layout
    single = any(np.asarray(result[name]).dtype == np.float32 for name in layout)
    eps = float(np.finfo(np.float32).eps) if single else _EPS

    def flat(fields: Any) -> np.ndarray:
        return np.concatenate([np.ravel(fields[name]) for name in layout], dtype=float)

    def largest(values: np.ndarray) -> np.ndarray:
        return np.array([np.abs(values[part]).max() for part, _ in layout.values()])

    def slope(name: str, direction: np.ndarray, h: float) -> np.ndarray:
        up, down = (
            flat(model.step(state.replace({name: state[name] + d * direction}))) for d in (h, -h)
        )
        # At the edge of the model's domain, such as a depth of zero, only one side is there.
        one_sided = np.where(np.isfinite(up), up - centre, centre - down) / h
        return np.where(np.isfinite(up - down), (up - down) / (2 * h), one_sided)

    centre, rng, columns = flat(result), np.random.default_rng(0), []
    longest = 1e-4 * max(1.0, np.abs(centre).max())
    with np.errstate(all="ignore"):
        for name, h in _perturbations(state, result, eps).items():
            shape = layout[name][1]
            probe = partial(slope, name, rng.uniform(-1, 1, shape))
            h = _widened(h, longest, probe, largest, eps * largest(centre))
            units = np.eye(np.prod(shape, dtype=int))
            columns += [slope(name, unit.reshape(shape), h) for unit in units]
    return np.array(columns, model.geometry.dtype).T


def _perturbations(before: FieldState, after: Mapping[str, Any], eps: float) -> dict[str, float]:
    """For each variable: its size sets the rounding, and its spread the truncation."""
    steps = {}
    for name in before.geometry.layout:
        values = np.stack([before[name], after[name]])
        size = float(np.abs(values).max())
        spread = max(float(np.ptp(values)), 1e-3 * size)
        steps[name] = (eps * size) ** (1 / 3) * spread ** (2 / 3)
    fallback = min(filter(None, steps.values()), default=_STEP)
    return {name: h or fallback for name, h in steps.items()}


def _widened(
    h: float,
    longest: float,
    slope: Callable[[float], np.ndarray],
    largest: Callable[[np.ndarray], np.ndarray],
    rounding: np.ndarray,
) -> float:
    """``h``, or more where its effect on some variable is lost in that one's ``rounding``.

    A variable at rest does not show its own scale. So ``h`` grows while the slopes stay the same.
    """
    trial, found = h, slope(h)
    while np.any(lost := rounding / h > 1e-7 * largest(found)) and 10 * trial <= longest:
        trial *= 10
        try:
            wider = slope(trial)
        except Exception:  # the model refuses so large a change, in a way of its own
            break
        if not np.all(largest(wider - found) <= 4 * rounding / h + 1e-7 * largest(found)):
            break
        if np.any(largest(wider)[lost]):
            h, found = trial, wider
    return h
