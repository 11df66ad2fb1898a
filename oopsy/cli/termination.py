"""SIGTERM, by which a batch system ends a job, as an exception."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer
from typing import Any

STATUS = 128 + signal.SIGTERM


@contextmanager
def unwound_by_sigterm() -> Iterator[None]:
    """Unwinding removes temporary files, and stops workers.

    Python drops an exception that is raised in a callback from C, as numba makes while it compiles.
    The signal is then sent again.
    """
    signals, report = [], sys.unraisablehook

    def terminate(number: int, frame: Any) -> None:
        signals.append(number)
        sys.exit(STATUS)

    def dropped(event: Any) -> None:
        if signals and event.exc_type is SystemExit:
            again = Timer(0.05, signal.raise_signal, [signal.SIGTERM])
            again.daemon = True
            again.start()
        else:
            report(event)

    signal.signal(signal.SIGTERM, terminate)
    sys.unraisablehook = dropped
    try:
        yield
    finally:
        if signals:  # whatever else the interruption caused
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            sys.exit(STATUS)
