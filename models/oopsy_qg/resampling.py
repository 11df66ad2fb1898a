"""Changing the number of rows between the walls, by spectral padding or truncation."""

from functools import lru_cache

import numpy as np


@lru_cache(maxsize=16)
def between_walls(source: int, target: int) -> np.ndarray:
    """The matrix that takes ``source`` rows to ``target`` rows.

    Refining pads a sine series. Fields need not vanish at the walls, where sines alone would ring,
    so the line between the extrapolated wall values is carried apart. Coarsening is the
    least-squares inverse of that: it drops whatever the coarse rows cannot hold.
    """
    if target < source:
        return np.linalg.pinv(between_walls(target, source))
    rows = np.eye(source)
    if target == source:
        return rows
    coarse, fine = (np.arange(1, n + 1)[:, None] / (n + 1) for n in (source, target))
    waves = np.pi * np.arange(1, source + 1)
    padding = np.sin(fine * waves) @ np.sin(coarse * waves).T * (2 / (source + 1))
    south, north = 2 * rows[0] - rows[1], 2 * rows[-1] - rows[-2]
    line, fine_line = (south + y * (north - south) for y in (coarse, fine))
    return padding @ (rows - line) + fine_line
