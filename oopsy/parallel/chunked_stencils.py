"""A sparse observation operator cut along a field's chunks. Only observed values travel."""

import uuid
from functools import partial
from typing import Any, NamedTuple

import dask
import numpy as np

from oopsy.fields.interpolation import Stencils
from oopsy.parallel.blocks import from_tasks, persisted, results


class _Piece(NamedTuple):
    """The ``rows`` that touch one block, and their sparse matrix, which lives on a worker."""

    rows: np.ndarray
    matrix: Any


def _gather(matrix: Any, block: np.ndarray) -> np.ndarray:
    return matrix @ block.ravel()


def _scatter(values: np.ndarray, matrix: Any, block: np.ndarray) -> np.ndarray:
    return block + (matrix.T @ values).reshape(block.shape)


class ChunkedStencils:
    """``Stencils`` for chunked fields. A stencil across chunks is the sum of its pieces."""

    def __init__(self, geometry: Any, stencils: Stencils) -> None:
        from scipy.sparse import csr_array

        self.count = len(stencils.indices)
        self.pieces: dict[str, dict[tuple[int, ...], _Piece]] = {}
        rows, corners = np.nonzero(stencils.weights)
        indices, weights = stencils.indices[rows, corners], stencils.weights[rows, corners]
        for name, (part, shape) in geometry.layout.items():
            mine = np.flatnonzero((indices >= part.start) & (indices < part.stop))
            chunks, pieces = geometry.chunks[name], {}
            counts = tuple(map(len, chunks))
            points = np.unravel_index(indices[mine] - part.start, shape)
            starts = [np.cumsum([0, *sizes]) for sizes in chunks]
            blocks = [
                np.searchsorted(s, p, "right") - 1 for s, p in zip(starts, points, strict=True)
            ]
            owner = np.ravel_multi_index(blocks, counts)
            order = np.argsort(owner, kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
                if not group.size:
                    continue
                index = tuple(int(block[group[0]]) for block in blocks)
                size = [sizes[i] for sizes, i in zip(chunks, index, strict=True)]
                local = [p[group] - s[i] for p, s, i in zip(points, starts, index, strict=True)]
                touched, row = np.unique(rows[mine[group]], return_inverse=True)
                entries = weights[mine[group]], (row, np.ravel_multi_index(local, size))
                matrix = csr_array(entries, shape=(len(touched), np.prod(size)))
                held = dask.delayed(matrix, name=f"stencils-{uuid.uuid4().hex}", traverse=False)
                pieces[index] = _Piece(touched, persisted(held)[0])
            self.pieces[name] = pieces

    def gather(self, field: Any) -> np.ndarray:
        tasks, inputs, rows = [], [], []
        for name, pieces in self.pieces.items():
            inputs += [field[name], *(piece.matrix for piece in pieces.values())]
            for index, piece in pieces.items():
                tasks.append((_gather, piece.matrix.key, (field[name].name, *index)))
                rows.append(piece.rows)
        values = np.zeros(self.count)
        for touched, seen in zip(rows, results(tasks, inputs), strict=True):
            values[touched] += seen
        return values

    def scatter(self, values: np.ndarray, total: Any) -> None:
        for name, pieces in self.pieces.items():
            if pieces:
                array = total[name]
                inputs = [array, *(piece.matrix for piece in pieces.values())]
                task = partial(_scatter_task, values, pieces, array.name)
                total.arrays[name] = from_tasks(task, array.chunks, float, inputs)


def _scatter_task(
    values: np.ndarray, pieces: dict[tuple[int, ...], _Piece], name: str, index: tuple[int, ...]
) -> Any:
    if (piece := pieces.get(index)) is None:
        return np.asarray, (name, *index)
    return partial(_scatter, values[piece.rows]), piece.matrix.key, (name, *index)
