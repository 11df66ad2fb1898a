"""Weak-constraint 4D-Var: the model may err between one sub-window and the next."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from oopsy.assimilation.cost import (
    Cost,
    CostFunction,
    Evaluation,
    Keeper,
    Visitor,
    check_background,
    check_forecast,
)
from oopsy.assimilation.loops import InnerSolver, OuterLoop
from oopsy.assimilation.observation_term import Fit
from oopsy.assimilation.problem import Step
from oopsy.assimilation.sampling import Nearest
from oopsy.assimilation.sweep import Sweep
from oopsy.assimilation.weak_chain import Chain, assemble
from oopsy.assimilation.weak_control import Perfect, WeakControl
from oopsy.assimilation.weak_problem import MultipliedStep, StateProblem, forcing_problem
from oopsy.assimilation.weak_subwindow import Passage, pass_through
from oopsy.config.errors import InputError, warn
from oopsy.config.times import Window, count_steps, duration
from oopsy.interfaces.covariance import Covariance
from oopsy.interfaces.model import Model
from oopsy.interfaces.state import Increment, State
from oopsy.linalg.vectors import BlockVector
from oopsy.observations.bias import Bias
from oopsy.observations.observer import Observer
from oopsy.parallel.subwindows import InProcess, OnWorkers

if TYPE_CHECKING:
    from distributed import Client

Formulation = Literal["state", "forcing"]


class WeakVar4D(CostFunction):
    """Weak-constraint 4D-Var. The window is cut into sub-windows of the length ``subwindow``.

    ``background`` is the state at the window's beginning; or a list that goes on with a first
    guess for each later sub-window. ``model_error`` is the covariance Q of the jump between two
    sub-windows, or a list of one for each jump; None is Q = 0. The control is each sub-window's
    start in the ``state`` formulation, and the first start and the jumps in the ``forcing`` one.
    With a dask ``client``, the sub-windows run on its workers.
    """

    control: WeakControl
    model: Model

    def __init__(
        self,
        window: Window,
        background: State | Sequence[State],
        background_error: Covariance,
        observers: Sequence[Observer],
        model: Model,
        *,
        subwindow: timedelta | str,
        model_error: Covariance | Sequence[Covariance | None] | None,
        formulation: Formulation = "state",
        model_bias: Bias | None = None,
        client: "Client | None" = None,
    ) -> None:
        if formulation not in ("state", "forcing"):
            raise InputError(f"The formulation is 'state' or 'forcing', not '{formulation}'.")
        self.formulation, self.subwindow = formulation, duration(subwindow)
        count = count_steps(window.length, self.subwindow, "The window", "'subwindow'")
        count_steps(self.subwindow, model.time_step, "'subwindow'")
        spans = [Window(window.begin + i * self.subwindow, self.subwindow) for i in range(count)]
        self._given = [background] if isinstance(background, State) else list(background)
        Qs = model_error if isinstance(model_error, Sequence) else [model_error] * (count - 1)
        check_counts(count, len(self._given), len(Qs))
        check_forecast(window, self._given[0], model)
        for state, span in zip(self._given, spans, strict=False):
            check_background(state, span.begin, "its sub-window's beginning")
        super().__init__(window, self._given[0], background_error, observers)
        self.model = model.with_parameters(model_bias.values) if model_bias else model
        self.control = WeakControl(
            self.geometry, background_error, [Q or Perfect() for Q in Qs], self.biases(model_bias)
        )
        self._rows = [
            [np.flatnonzero(span.contains(batch.table.time)) for batch in self.batches]
            for span in spans
        ]
        self._sweeps = [self._sweep(*pair) for pair in zip(spans, self._rows, strict=True)]
        # Chunked fields are on the workers already, and a task must not wait for other tasks.
        local = client is None or getattr(self.geometry, "chunks", None)
        self._workers = InProcess() if local else OnWorkers(client, count, self.geometry)

    def _sweep(self, span: Window, rows: Sequence[np.ndarray]) -> Sweep:
        sources = [(b.operator, b.table.take(r)) for b, r in zip(self.batches, rows, strict=True)]
        sampling = Nearest(span, self.model.time_step)
        return Sweep(span, self.geometry, sources, sampling, None, self.observations.active)

    @property
    def default_globalization(self) -> Literal["line search"] | None:
        # A step of the starts opens jumps of second order, which a small Q magnifies. The next
        # step closes them, but a line search would never take the first.
        return "line search" if self.formulation == "forcing" else None

    def for_solver(self, minimizer: InnerSolver, globalization: str | None) -> CostFunction:
        approximation = getattr(minimizer, "model_approximation", None)
        inverts, name = "solve" in getattr(minimizer, "needs", ()), type(minimizer).__name__
        if self.formulation == "forcing":
            if approximation:
                raise InputError(
                    "SaddlePoint, and a minimizer's 'model approximation', need "
                    "'formulation: state'. The forcing formulation runs the model itself."
                )
            return self
        if not (approximation or inverts):
            # Preconditioned by L⁻¹ D L⁻ᵀ, which is all that such a method can do, its iterates are
            # those of the forcing variables. There they take half the model runs, and no D⁻¹.
            if isinstance(self._workers, OnWorkers):
                warn(f"{name} runs the sub-windows in turn. SaddlePoint runs them side by side.")
            forcing = copy.copy(self)
            forcing.formulation = "forcing"
            return forcing
        if approximation:
            approximation.check(self.geometry.increment().size)
        if (inverts or globalization) and not self.control.B.supports("solve"):
            which = "Q" if self.control.blocks[0].supports("solve") else "B"
            raise InputError(
                f"{which} has no inverse, which {name if inverts else 'a globalization'} needs "
                "here. Use DRPCG; or SaddlePoint under the inexact constraint preconditioner, "
                "with no 'safeguard' and no 'globalization'."
            )
        return self

    def complete(self, loop: OuterLoop) -> OuterLoop:
        loop = super().complete(loop)
        assert loop.linear_model is not None
        step = loop.linear_model.time_step
        count_steps(self.subwindow, step, "'subwindow'", "the linear model's time step")
        return loop

    def first_guess(self) -> Step:
        """No change to the first starts or, in the forcing formulation, the jumps between them."""
        guess = super().first_guess()
        if self.formulation == "state" or len(self._given) == 1:
            return guess
        if not all(Q.supports("solve") for Q in self.control.blocks[1:]):
            warn("Q has no inverse, so the background's forecast replaces the later states.")
            return guess
        for i, Q in enumerate(self.control.blocks[1:], 1):
            guess.s.parts[i] = self._given[i] - self._advance(self._given[i - 1])
            guess.hat.parts[i] = Q.solve(guess.s[i])
        return guess

    @cached_property
    def _first_starts(self) -> list[State]:
        starts = list(self._given)
        while len(starts) < len(self._sweeps):
            starts.append(self._advance(starts[-1]))
        return starts

    def _advance(self, state: State) -> State:
        for state in self.model.forecast(state, self.subwindow):  # noqa: B007, B020
            pass
        return state

    def advance(self, guess: Step, step: Step) -> Step:
        """In the state formulation, a guess's ``hat`` is the last estimate of D⁻¹ (−b)."""
        if self.formulation == "forcing":
            return super().advance(guess, step)
        return Step(
            guess.s + step.s, -step.multipliers if isinstance(step, MultipliedStep) else None
        )

    def increment(self, step: Step) -> Increment:
        return self.control.split(step.s)[0][0]

    def evaluate(
        self,
        guess: Step,
        iteration: int | None = None,
        loop: OuterLoop | None = None,
        visit: Visitor | None = None,
    ) -> Evaluation:
        dx, departures = self.control.split(guess.s)
        coefficients = self.control.values(departures)
        starts, passages, handles = self._run(dx, coefficients[0], loop, visit)
        values = assemble(self._rows, [passage.values for passage in passages])
        fit = self.observations.fit(values, coefficients[1:], iteration)
        chain, problem = Chain(self._workers, handles, self._rows, self.control, fit), None
        if self.formulation == "state":
            jumps = [x - before.end for x, before in zip(starts[1:], passages, strict=False)]
            p = BlockVector([guess.s[0], *jumps])
            cost = self._state_cost(p, guess.hat, fit)
            problem = StateProblem(chain, -p) if loop else None
        else:
            jumps, cost = dx[1:], self._cost(guess, fit)
            problem = forcing_problem(chain, guess * -1.0) if loop else None
        cost = replace(cost, notes={"jumps": BlockVector(jumps).norm(), **cost.notes})
        errors = {x.time: jump for x, jump in zip(starts[1:], jumps, strict=True)}
        return Evaluation(cost, fit, starts[0], passages[-1].end, coefficients, problem, errors)

    def _run(
        self, dx: Sequence[Increment], values: Any, loop: OuterLoop | None, visit: Visitor | None
    ) -> tuple[list[State], list[Passage], list[Any]]:
        """Each sub-window's start, forecast and handle, with these ``values`` of the parameters."""
        model = self.model.with_parameters(values) if values else self.model
        if values and loop and loop.linear_model:
            loop = replace(loop, linear_model=loop.linear_model.with_parameters(values))
        keep = visit.times if isinstance(visit, Keeper) else None if visit else ()
        jobs = [partial(pass_through, sweep, model, loop, keep) for sweep in self._sweeps]
        if self.formulation == "state":
            starts = [x + change for x, change in zip(self._first_starts, dx, strict=True)]
            done = self._workers.start({i: partial(jobs[i], x) for i, x in enumerate(starts)})
        else:
            starts, done = [], []
            for i, job in enumerate(jobs):
                starts.append((done[-1][0].end if i else self.background) + dx[i])
                done += self._workers.start({i: partial(job, starts[i])})
        passages = [passage for passage, _ in done]
        for passage in passages if visit else ():
            for state in passage.states:
                # Where two sub-windows meet, the analysis is the later one's start.
                if visit and (state.time < passage.end.time or passage is passages[-1]):
                    visit(state)
        return starts, passages, [handle for _, handle in done]

    def _cost(self, p: Step, fit: Fit) -> Cost:
        """The cost of x₀ − xb and the jumps."""
        terms = [
            0.5 * Step(*(v and v[i] for v in (p.s, p.hat, p.root))).norm_squared(D)
            for i, D in enumerate(self.control.blocks)
        ]
        return Cost(terms[0], fit.costs, Jq=sum(terms[1:], 0.0))

    def _state_cost(self, p: BlockVector, estimate: Any, fit: Fit) -> Cost:
        """Where D has no inverse, the cost is that of D times the ``estimate`` of D⁻¹ p.

        What that leaves of p is the ``defect``, which vanishes as the outer loops converge.
        """
        if self.control.B.supports("solve"):
            return self._cost(Step(p), fit)
        pairs = [
            (part, D.solve(part)) if D.supports("solve") else (D.multiply(hat), hat)
            for D, part, hat in zip(self.control.blocks, p, estimate, strict=True)
        ]
        explained = Step(*(BlockVector(column) for column in zip(*pairs, strict=True)))
        defect = (p - explained.s).norm()
        return replace(self._cost(explained, fit), notes={"defect": defect}, complete=False)


def check_counts(subwindows: int, states: int, model_errors: int) -> None:
    """Refuse lists of states and of Q's that do not fit the number of sub-windows."""
    if states not in (1, subwindows):
        raise InputError(
            f"There are {subwindows} sub-windows but {states} background states. "
            "Give one state, or one for each sub-window."
        )
    if model_errors != subwindows - 1:
        raise InputError(
            f"There are {subwindows} sub-windows, which need B and {subwindows - 1} model error "
            f"covariances, but {model_errors} are given."
        )
