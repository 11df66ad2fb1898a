"""The layered quasi-geostrophic channel, by semi-Lagrangian advection of potential vorticity."""

from datetime import timedelta
from typing import Any

import numpy as np

from oopsy import LinearModel, Model
from oopsy.fields import FieldState
from oopsy_qg import kernels
from oopsy_qg.vorticity import INSIDE, Vorticity, Workspace


class QGModel(Model):
    """A step takes q from each point's departure point, then inverts it for ψ.

    q = ∇²ψ + Fψ + βy + heating. The walls keep their ψ and q.
    """

    def __init__(self, geometry: Any, time_step: timedelta | str) -> None:
        super().__init__(geometry, time_step)
        self._courant = self.time_step.total_seconds() / (2 * geometry.dx * geometry.dy)
        self._ambient = geometry.ambient_vorticity()
        self._vorticity = Vorticity(geometry, np.float64)

    def _load(self, state: FieldState) -> Workspace:
        work = self._vorticity.workspace()
        work.psi[INSIDE], work.q[INSIDE] = state["x"], self._ambient
        work.psi[:, 1], work.psi[:, -2] = state["x_south"][:, None], state["x_north"][:, None]
        work.q[:, :2, 1:-2] = state["q_south"][:, None]
        work.q[:, -2:, 1:-2] = state["q_north"][:, None]
        self._vorticity.add(work.psi, work.q)
        for layer in work.q:
            kernels.wrap(layer)
        return work

    def _trace(self, work: Workspace) -> tuple[np.ndarray, np.ndarray]:
        nz, ny, nx = self._ambient.shape
        corners, paths = np.empty((nz, ny, nx), np.uint32), np.empty((nz, 4, ny, nx))
        for k in range(nz):
            kernels.trace(work.psi[k], work.q[k], self._courant, corners[k], paths[k])
        return corners, paths

    def paths(self, state: FieldState) -> tuple[np.ndarray, np.ndarray]:
        """For each layer, the departure points of the step from ``state``, and q's gradient."""
        return self._trace(self._load(state))

    def step(self, state: FieldState) -> FieldState:
        work = self._load(state)
        corners, paths = self._trace(work)
        work.psi.fill(0)
        for k in range(len(corners)):
            kernels.advect(corners[k], paths[k], work.psi[k], work.q[k], work.following[k])
        q = work.following[INSIDE]
        with np.errstate(all="ignore"):  # the forecast reports a blow-up itself
            q -= self._ambient
            q[:, 0] -= state["x_south"][:, None] / state.geometry.dy**2
            q[:, -1] -= state["x_north"][:, None] / state.geometry.dy**2
            work.analyse(work.following, slice(None))
            self._vorticity.invert(work)
            psi = np.fft.irfft(work.spectra, q.shape[-1])
        return state.replace({"x": psi}, state.time + self.time_step)

    def linear_model(self) -> LinearModel:
        from oopsy_qg.linear import QGLinearModel

        return QGLinearModel(self)
