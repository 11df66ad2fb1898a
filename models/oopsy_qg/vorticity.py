"""The operator ∇² + F with ψ = 0 on the walls, its inverse, and the arrays that they work in."""

import threading
from typing import Any

import numpy as np

from oopsy_qg import kernels

#: The grid's own points in a field with a halo.
INSIDE = np.s_[..., 2:-2, 1:-2]


class Workspace:
    """ψ, and q before and after a step, with halos; and the spectra of their rows."""

    def __init__(self, shape: tuple[int, ...], dtype: type) -> None:
        nz, ny, nx = shape
        self.psi, self.q, self.following = np.zeros((3, nz, ny + 4, nx + 3), dtype)
        self.spectra = np.zeros((nz, ny, nx // 2 + 1), np.result_type(dtype, np.complex64))
        self.parts = self.spectra.view(dtype)
        self.modes = np.zeros((nz, ny + 2, self.parts.shape[-1]), dtype)

    def swap(self) -> None:
        self.q, self.following = self.following, self.q

    def analyse(self, field: np.ndarray, layer: Any) -> None:
        np.fft.rfft(field[layer][INSIDE], out=self.spectra[layer])

    def synthesize(self, field: np.ndarray, layer: Any) -> None:
        inside = field[layer][INSIDE]
        np.fft.irfft(self.spectra[layer], inside.shape[-1], out=inside)


class Vorticity:
    """The inverse is by vertical modes, an FFT in x, and a tridiagonal solve in y."""

    def __init__(self, geometry: Any, dtype: type) -> None:
        self.shape, self.dtype = geometry.shapes["x"], dtype
        nz, ny, nx = self.shape
        dx, dy = geometry.dx, geometry.dy
        self._spacing = np.array([dx**-2, dy**-2], dtype)
        # F is symmetric once each layer is weighted by the root of its depth.
        weights = np.sqrt(geometry.depths / geometry.depths.sum())[:, None]
        eigenvalues, vectors = np.linalg.eigh(weights * geometry.coupling / weights.T)
        matrices = geometry.coupling, dy**2 * (vectors * weights).T, vectors / weights
        self._forward = [np.ascontiguousarray(m, dtype) for m in matrices]
        self._backward = [np.ascontiguousarray(matrices[n].T, dtype) for n in (0, 2, 1)]
        along = (2 * np.sin(np.pi * np.arange(nx // 2 + 1) / nx) / dx) ** 2
        diagonal = dy**2 * (eigenvalues[:, None] - np.repeat(along, 2)) - 2
        pivots = np.zeros((nz, ny, diagonal.shape[1]))
        for j in range(ny):
            pivots[:, j] = 1 / (diagonal - pivots[:, j - 1])
        self._pivots = pivots.astype(dtype)
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_local"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def workspace(self) -> Workspace:
        """The calling thread's own arrays."""
        if not hasattr(self._local, "work"):
            self._local.work = Workspace(self.shape, self.dtype)
        return self._local.work

    def add(self, psi: np.ndarray, total: np.ndarray, adjoint: bool = False) -> None:
        """Add the operator's product with ``psi`` to ``total``. Both have halos."""
        coupling = (self._backward if adjoint else self._forward)[0]
        for layer in range(len(psi)):
            kernels.wrap(psi[layer])
            kernels.vorticity(psi, layer, self._spacing, coupling, total[layer])

    def invert(self, work: Workspace, adjoint: bool = False) -> None:
        """Replace the workspace's spectra of q by those of ψ."""
        _, to_modes, to_layers = self._backward if adjoint else self._forward
        kernels.solve_columns(work.parts, to_modes, to_layers, self._pivots, work.modes)
