"""How kernels are compiled, and loaded from disk."""

from collections.abc import Callable
from typing import Any

import numba

#: ``_load`` relies on private names, so it serves only the release that it was tested with.
KNOWN = numba.version_info.short == (0, 68)


def kernel(function: Callable[..., None]) -> Any:
    """Compile a function that releases the GIL, cached on disk.

    It runs without numba's memory management: it cannot allocate, and its views of arrays take no
    atomic reference counts, for which threads would contend.
    """
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
    compiled: Any = numba.njit(cache=True, nogil=True, **options)(function)
    if KNOWN:
        cache = compiled._cache
        cache.load_overload = lambda signature, context: _load(cache, signature, context)
    return compiled


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Numba first imports its whole compiler, a fifth of a small run. Machine code needs none."""
    from numba.core.runtime import rtsys

    rtsys.initialize(context)
    with cache._guard_against_spurious_io_errors():
        return cache._load_overload(signature, context)
