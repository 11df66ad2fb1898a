"""Running a step's layers side by side.

Numba's own threads do not suit a library: its work queue aborts when two Python threads use it,
and GNU OpenMP aborts after a fork and spins while it waits. The kernels and the FFT release the
GIL instead, and run in plain threads that sleep when idle.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from functools import cache
from typing import Any

#: With fewer points in a layer, waking a thread costs more than it gains.
MIN_POINTS = 20_000


def thread_limit() -> int:
    """The least of the cores that this process may use and the usual environment limits."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    names = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
    limits = [os.environ.get(name, "").partition(",")[0].strip() for name in names]
    return max(1, min([cores or 1, *(int(limit) for limit in limits if limit.isdecimal())]))


@cache
def _helpers() -> ThreadPoolExecutor | None:
    count = thread_limit() - 1
    return ThreadPoolExecutor(count, "oopsy-qg") if count else None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)


def side_by_side(task: Callable[..., None], parts: Sequence[Any], *arguments: Any) -> None:
    """Call ``task(part, *arguments)`` for each part. The calls must be independent.

    Only the main thread takes help: any other, such as a dask worker's, is one of several already.
    """
    shared = len(parts) > 1 and threading.current_thread() is threading.main_thread()
    if not shared or (helpers := _helpers()) is None:
        for part in parts:
            task(part, *arguments)
        return
    offers = [helpers.submit(copy_context().run, task, part, *arguments) for part in parts[1:]]
    try:
        task(parts[0], *arguments)
        for part, offer in zip(reversed(parts), reversed(offers), strict=False):
            if offer.cancel():  # on a busy machine no helper may have started it
                task(part, *arguments)
            else:
                offer.result()
    except BaseException:
        wait([offer for offer in offers if not offer.cancel()])
        raise
