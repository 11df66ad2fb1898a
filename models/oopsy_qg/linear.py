"""The tangent linear of the quasi-geostrophic step, and its adjoint."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oopsy import LinearModel
from oopsy.fields import FieldIncrement, FieldState
from oopsy_qg import kernels
from oopsy_qg.vorticity import INSIDE, Vorticity

Point = tuple[np.ndarray, np.ndarray]


class QGLinearModel(LinearModel):
    """The exact derivative of the step. A run of steps carries q beside ψ."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._vorticity = Vorticity(model.geometry, model.geometry.dtype)

    def linearize(self, state: FieldState) -> Point:
        corners, paths = self.model.paths(state)
        return corners, paths.astype(self._vorticity.dtype, copy=False)

    def tangent(self, point: Point, increment: FieldIncrement) -> FieldIncrement:
        return self.tangent_steps([point], increment)

    def adjoint(self, point: Point, increment: FieldIncrement) -> FieldIncrement:
        return self.adjoint_steps([point], increment)

    def tangent_steps(self, points: Sequence[Point], increment: FieldIncrement) -> FieldIncrement:
        work = self._vorticity.workspace()
        work.psi[INSIDE] = increment["x"]
        work.q.fill(0)
        self._vorticity.add(work.psi, work.q)
        for corners, paths in points:
            for k in range(len(corners)):
                kernels.wrap(work.psi[k])
                kernels.wrap(work.q[k])
                kernels.advect(corners[k], paths[k], work.psi[k], work.q[k], work.following[k])
            work.swap()
            work.analyse(work.q, slice(None))
            self._vorticity.invert(work)
            work.synthesize(work.psi, slice(None))
        return increment.wrap(work.psi[INSIDE].flatten())

    def adjoint_steps(self, points: Sequence[Point], increment: FieldIncrement) -> FieldIncrement:
        work = self._vorticity.workspace()
        work.psi[INSIDE] = increment["x"]
        work.q.fill(0)
        for corners, paths in reversed(points):
            work.analyse(work.psi, slice(None))
            self._vorticity.invert(work, adjoint=True)
            work.synthesize(work.following, slice(None))
            work.following += work.q
            for k in range(len(corners)):
                kernels.advect_adjoint(
                    corners[k], paths[k], work.psi[k], work.q[k], work.following[k]
                )
        self._vorticity.add(work.q, work.psi, adjoint=True)
        return increment.wrap(work.psi[INSIDE].flatten())
