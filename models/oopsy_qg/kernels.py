"""The stencils of a step. None allocates, and each but ``solve_columns`` writes to one layer.

Fields have a halo, so that no loop wraps or branches. Point (j, i) of the grid is [j + 2, i + 1]
of a field: two rows lie beyond each side, of which the inner one is the wall, and the columns
repeat, one to the west and two to the east.

A *path* says where each point's fluid was a step ago: ``corner`` is the flat index of its stencil
in a field, and ``path[0]`` and ``path[1]`` are its fractions of a cell in x and y. ``path[2]`` and
``path[3]`` are the derivatives of q there by the differences of ψ across the point in y and in x.
"""

import numpy as np
from numba import njit
from numpy import ndarray as Array

from oopsy_qg.bicubic import interpolate, slope_across, slope_along, spread

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})

# The adjoint visits a row in strides of this many points. Adjacent points' stencils overlap, and a
# processor stalls when it loads a vector that it has just stored a part of.
STRIDE = 8


@kernel
def wrap(field: Array) -> None:
    """Fill the columns of the halo."""
    nx = field.shape[1] - 3
    for j in range(field.shape[0]):
        field[j, 0] = field[j, nx]
        field[j, nx + 1] = field[j, 1]
        field[j, nx + 2] = field[j, 2]


@kernel
def vorticity(psi: Array, layer: int, spacing: Array, coupling: Array, q: Array) -> None:
    """Add one layer of ∇²ψ + Fψ to ``q``. ``spacing`` holds 1/dx² and 1/dy²."""
    nz, rows, columns = psi.shape
    below, above = max(layer - 1, 0), min(layer + 1, nz - 1)
    # At the bottom and the top the neighbour is the layer itself, which has its weight already.
    down, up = coupling[layer, below], coupling[layer, above]
    if below == layer:
        down -= down
    if above == layer:
        up -= up
    cx, cy, own = spacing[0], spacing[1], coupling[layer, layer]
    for j in range(2, rows - 2):
        south, row, north = psi[layer, j - 1], psi[layer, j], psi[layer, j + 1]
        lower, upper, out = psi[below, j], psi[above, j], q[j]
        for i in range(columns - 3):
            here = row[i + 1]
            out[i + 1] += (
                cx * ((row[i] - here) + (row[i + 2] - here))
                + cy * ((south[i + 1] - here) + (north[i + 1] - here))
                + (own * here + down * lower[i + 1] + up * upper[i + 1])
            )


@kernel
def trace(psi: Array, q: Array, courant: float, corner: Array, path: Array) -> None:
    """Find the path. A centred difference of ψ times ``courant`` is a displacement in cells.

    A wind that is not finite gives a fraction that is NaN, and a stencil that is still in bounds.
    """
    ny, nx = corner.shape
    for j in range(ny):
        south, row, north = psi[j + 1], psi[j + 2], psi[j + 3]
        for i in range(nx):
            x = i + courant * (north[i + 1] - south[i + 1])
            y = j + 1 - courant * (row[i + 2] - row[i])
            clipped = min(y, ny + 1.0) if y > 0 else 0.0
            west, below = np.floor(x), min(np.floor(clipped), float(ny))
            a, b = x - west, clipped - below + (y - y)
            west -= nx * np.floor(west / nx)
            at = int(below) * (nx + 3) + (int(west) if 0 <= west < nx else 0)
            corner[j, i] = at
            path[0, j, i], path[1, j, i] = a, b
            path[2, j, i] = courant * slope_along(q, at, a, b)
            path[3, j, i] = -courant * slope_across(q, at, a, b) if y == clipped else 0.0


@kernel
def advect(corner: Array, path: Array, psi: Array, q: Array, out: Array) -> None:
    """The tangent linear of advection: ``out`` from the perturbations ``psi`` and ``q``."""
    ny, nx = corner.shape
    for j in range(ny):
        at, a, b, by_y, by_x = corner[j], path[0, j], path[1, j], path[2, j], path[3, j]
        south, row, north, new = psi[j + 1], psi[j + 2], psi[j + 3], out[j + 2]
        for i in range(nx):
            new[i + 1] = interpolate(q, at[i], a[i], b[i])
        for i in range(nx):
            new[i + 1] += by_y[i] * (north[i + 1] - south[i + 1]) + by_x[i] * (row[i + 2] - row[i])


@kernel
def advect_adjoint(corner: Array, path: Array, psi: Array, q: Array, out: Array) -> None:
    """The adjoint of ``wrap`` and ``advect``. It sets ``psi`` and ``q`` from ``out``."""
    ny, nx = corner.shape
    q.fill(0)
    for j in range(ny):
        at, a, b, new = corner[j], path[0, j], path[1, j], out[j + 2]
        for first in range(STRIDE):
            for i in range(np.uintp(first), np.uintp(nx), np.uintp(STRIDE)):
                spread(q, at[i], a[i], b[i], new[i + np.uintp(1)])
        by_x, row = path[3, j], psi[j + 2]
        south, by_south = out[j + 1], path[2, max(j - 1, 0)]
        north, by_north = out[j + 3], path[2, min(j + 1, ny - 1)]
        for i in range(nx):  # the walls of ``out`` are zero
            row[i + 1] = by_south[i] * south[i + 1] - by_north[i] * north[i + 1]
        for i in range(nx - 2):
            row[i + 2] += by_x[i] * new[i + 1] - by_x[i + 2] * new[i + 3]
        row[1] += by_x[nx - 1] * new[nx] - by_x[1] * new[2]
        row[nx] += by_x[nx - 2] * new[nx - 1] - by_x[0] * new[1]
    for j in range(2, ny + 2):
        q[j, nx] += q[j, 0]
        q[j, 1] += q[j, nx + 1]
        q[j, 2] += q[j, nx + 2]
    for i in range(nx + 3):
        q[0, i] = q[1, i] = q[ny + 2, i] = q[ny + 3, i] = 0


@kernel
def solve_columns(
    spectra: Array, to_modes: Array, to_layers: Array, pivots: Array, modes: Array
) -> None:
    """Solve the tridiagonal system of each mode and wave, all at once along the contiguous axis.

    The systems have ones beside the diagonal, and the reciprocal ``pivots`` of their elimination.
    The first and last rows of ``modes`` are zero.
    """
    nz, ny, n = spectra.shape
    for j in range(ny):
        for m in range(nz):
            row, last, pivot = modes[m, j + 1], modes[m, j], pivots[m, j]
            weight, source = to_modes[m, 0], spectra[0, j]
            for i in range(n):
                row[i] = weight * source[i] - last[i]
            for k in range(1, nz):
                weight, source = to_modes[m, k], spectra[k, j]
                for i in range(n):
                    row[i] += weight * source[i]
            for i in range(n):
                row[i] *= pivot[i]
    for j in range(ny - 1, -1, -1):
        for m in range(nz):
            row, last, pivot = modes[m, j + 1], modes[m, j + 2], pivots[m, j]
            for i in range(n):
                row[i] -= pivot[i] * last[i]
        for k in range(nz):
            row, weight, source = spectra[k, j], to_layers[k, 0], modes[0, j + 1]
            for i in range(n):
                row[i] = weight * source[i]
            for m in range(1, nz):
                weight, source = to_layers[k, m], modes[m, j + 1]
                for i in range(n):
                    row[i] += weight * source[i]
