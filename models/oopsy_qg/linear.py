"""The tangent linear of the quasi-geostrophic step, and its adjoint."""

from collections.abc import Sequence
from typing import Any

from oopsy import LinearModel
from oopsy.fields import FieldIncrement, FieldState
from oopsy_qg import kernels
from oopsy_qg.kernels import Point, Range
from oopsy_qg.threads import side_by_side
from oopsy_qg.vorticity import INSIDE, Vorticity, Workspace


class QGLinearModel(LinearModel):
    """The exact derivative of the step. A run of steps carries q beside ψ."""

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self._vorticity: Vorticity = model.linear_vorticity

    def linearize(self, state: FieldState) -> Point:
        return self.model.linearization(state, self._vorticity.dtype)

    def tangent(self, point: Point, increment: FieldIncrement) -> FieldIncrement:
        return self.tangent_steps([point], increment)

    def adjoint(self, point: Point, increment: FieldIncrement) -> FieldIncrement:
        return self.adjoint_steps([point], increment)

    def _load(self, increment: FieldIncrement) -> Workspace:
        work = self._vorticity.workspace()
        work.psi[INSIDE] = increment["x"]
        work.q.fill(0)
        return work

    def tangent_steps(self, points: Sequence[Point], increment: FieldIncrement) -> FieldIncrement:
        work = self._load(increment)
        self._vorticity.add(work.psi, work.q)
        for step, point in enumerate(points):
            side_by_side(_forward, work.parts, work, point, step > 0)
            self._vorticity.invert(work)
            work.swap()
        side_by_side(work.synthesize, work.parts, work.psi)
        return increment.wrap(work.psi[INSIDE].flatten())

    def adjoint_steps(self, points: Sequence[Point], increment: FieldIncrement) -> FieldIncrement:
        work = self._load(increment)
        side_by_side(work.analyse, work.parts, work.psi)
        for step in reversed(range(len(points))):
            self._vorticity.invert(work, adjoint=True)
            side_by_side(_backward, work.parts, work, points[step], step > 0)
        self._vorticity.add(work.q, work.psi, adjoint=True)
        return increment.wrap(work.psi[INSIDE].flatten())


# Between two tridiagonal solves the layers are independent, so threads meet once a step. Between
# two steps of a run, ψ is held as its ``spectral`` coefficients.
def _forward(layers: Range, work: Workspace, point: Point, spectral: bool) -> None:
    if spectral:
        work.synthesize(layers, work.psi)
    kernels.tangent(layers, point, work.psi, work.q, work.following)
    work.analyse(layers, work.following)


def _backward(layers: Range, work: Workspace, point: Point, spectral: bool) -> None:
    work.synthesize(layers, work.following)
    kernels.adjoint(layers, point, work.psi, work.q, work.following)
    if spectral:
        work.analyse(layers, work.psi)
