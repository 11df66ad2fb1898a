"""Starting a local dask cluster, or joining one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from oopsy.config.errors import InputError, OopsyError
from oopsy.config.options import Options, Size

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 5
WORKER_SECONDS = 60


class ParallelOptions(Options):
    """``workers: N`` starts a local cluster of one-thread workers, each within ``memory limit``.

    ``scheduler: ADDRESS`` joins a cluster that is running.
    """

    workers: Annotated[int, Field(gt=0, le=1024)] | None = None
    memory_limit: Size | None = None
    scheduler: str | None = None
    dashboard: bool = False

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.workers is None) == (self.scheduler is None):
            raise InputError("parallel: give either 'workers' or 'scheduler'.")
        if self.scheduler and (self.memory_limit or self.dashboard):
            raise InputError("parallel: 'memory limit' and 'dashboard' go with 'workers'.")
        return self


@contextmanager
def connect(options: ParallelOptions | None) -> Iterator["Client | None"]:
    """The client that ``options`` asks for, which is dask's default while the block lasts."""
    if options is None:
        yield None
        return
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if options.scheduler:
            try:
                client = Client(options.scheduler, timeout=CONNECT_SECONDS)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"Cannot reach a dask scheduler at {options.scheduler}: {error}. "
                    "Start one with 'dask scheduler', or use 'workers: N'."
                ) from error
        else:
            cluster = LocalCluster(
                n_workers=options.workers,
                threads_per_worker=1,
                memory_limit=options.memory_limit or "auto",
                host="127.0.0.1",
                # With no address at all, the scheduler's HTTP server listens on every interface.
                dashboard_address="127.0.0.1:8787" if options.dashboard else "127.0.0.1:0",
                scheduler_kwargs={"dashboard": options.dashboard},
                silence_logs=logging.ERROR,
            )
            client = Client(stack.enter_context(cluster))
        yield stack.enter_context(client)


def worker_threads(client: "Client") -> list[str]:
    """The address of each thread's worker. A cluster that has none yet is given time to start."""
    if not (threads := client.nthreads()):
        logging.getLogger("oopsy").info("Waiting for a dask worker")
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise OopsyError(
                f"No worker joined the dask scheduler within {WORKER_SECONDS} s. "
                "Start some with 'dask worker ADDRESS'."
            ) from error
        return worker_threads(client)
    return [address for address in sorted(threads) for _ in range(threads[address])]
