"""A method leaves its input unchanged, and keeps nothing from one call to the next."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from oopsy.interfaces.state import State
from oopsy.linalg.vectors import Vector
from oopsy.testing.report import Finding, verdict
from oopsy.testing.spaces import arrays, distance, not_a_vector


def purity(calls: Mapping[str, tuple[Callable[[Any], Any], Any]], fresh: bool = False) -> Finding:
    """``calls`` has each method with an input. If ``fresh``, no result may be its input."""
    faults = {name: _fault(*call, fresh) for name, call in calls.items()}
    return verdict([f"'{name}' {fault}" for name, fault in faults.items() if fault])


def _fault(method: Callable[[Any], Any], original: Any, fresh: bool) -> str | None:
    given = _copy(original)
    before = _values(given)
    result = method(given)
    if distance(before, _values(given)) or _time(given) != _time(original):
        return "changes its input. Work on a copy: look for +=, *= and assignments to slices."
    if not isinstance(result, State | Vector | np.ndarray):
        return not_a_vector(result)
    first = _values(result)
    if distance(first, _values(method(_copy(original)))) > 1e-5:
        return (
            "gives another result when it is called again. Look for random numbers, and for "
            "changes to its own attributes or to the linearization."
        )
    if isinstance(result, State | Vector):
        method(original * 2.0 if isinstance(original, Vector) else _copy(result))
        if distance(first, _values(result)):
            return "overwrites its earlier result. Return a new array from each call."
    if fresh and isinstance(result, Vector):
        result.scale(2.0)
        if distance(before, _values(given)):
            return "returns its input itself. Return a copy."
    return None


def _copy(value: Any) -> Any:
    return value + value.geometry.increment() if isinstance(value, State) else value.copy()


def _time(value: Any) -> Any:
    return value.time if isinstance(value, State) else None


def _values(value: Any) -> dict[str, np.ndarray]:
    if isinstance(value, State):
        return arrays(value)
    return {"": np.array(value.to_array() if isinstance(value, Vector) else value, float)}
