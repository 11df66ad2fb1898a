"""Tasks over the blocks of dask arrays, each run at once so that no graph grows."""

import uuid
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph


def persisted(*collections: Any) -> tuple[Any, ...]:
    """The collections, computed on the workers. If one dies, they are computed again."""
    with warnings.catch_warnings():
        # Observation-sized data travel in the graph by design: scattered data die with a worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        return dask.persist(*collections, traverse=False)


def from_tasks(
    task: Callable[[tuple[int, ...]], Any], chunks: Any, dtype: Any, inputs: Sequence[Any]
) -> da.Array:
    """The persisted array whose block at each index is ``task(index)``, a task on ``inputs``."""
    name = f"oopsy-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {(name, *index): task(index) for index in np.ndindex(*map(len, chunks))}
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return persisted(da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype)))[0]


def results(tasks: Sequence[Any], inputs: Sequence[Any]) -> list[Any]:
    """The results of tasks on ``inputs``, in one round trip."""
    name = f"oopsy-{uuid.uuid4().hex}"
    layer: dict[Any, Any] = {(name, i): task for i, task in enumerate(tasks)}
    layer[name] = (list, list(layer))
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    return Delayed(name, graph).compute(optimize_graph=False)


def keys(arrays: Sequence[da.Array], index: tuple[int, ...]) -> list[Any]:
    """The key of one block in each of these arrays."""
    return [(array.name, *index) for array in arrays]
