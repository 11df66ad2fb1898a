"""The variational application: one analysis."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from oopsy.applications.application import Application, Outcome
from oopsy.applications.assimilate import assimilate
from oopsy.applications.cost_options import CostSection, Ingredients, ModelledOptions
from oopsy.applications.hofx import perturbed, write_feedback
from oopsy.applications.online import OnlineMonitor
from oopsy.applications.output import Output
from oopsy.applications.solver_options import Departures, VariationalOptions
from oopsy.applications.twin import Truth, TwinOptions
from oopsy.assimilation.analysis import Analysis
from oopsy.assimilation.cost import CostFunction
from oopsy.assimilation.loops import OuterLoop
from oopsy.assimilation.stopwatch import timed
from oopsy.assimilation.transfer import transfer
from oopsy.config.errors import InputError
from oopsy.config.loading import Section
from oopsy.config.options import Options
from oopsy.fields.naming import NativeFiles
from oopsy.interfaces.recipes import GeometryRecipe
from oopsy.minimizers.base import Minimizer


class IncrementFiles(NativeFiles):
    """The keys may stand under ``state component``, as in OOPS's later dialect."""

    @classmethod
    def flatten(cls, section: Section) -> Section:
        inner = section.get("state component")
        return inner if len(section) == 1 and isinstance(inner, Section) else section


class FinalIncrement(Options):
    """Writes analysis minus background, on ``geometry`` if one is given."""

    output: IncrementFiles
    geometry: GeometryRecipe | None = None


class Final(Options):
    """What is saved after the last outer loop."""

    inert = ("prints",)

    diagnostics: Departures | None = None
    increment: FinalIncrement | None = None


class Variational(Application):
    """Minimizes ``cost function``. With ``twin``, the observations come from a known truth."""

    cost_function: CostSection
    variational: VariationalOptions = Field(default_factory=VariationalOptions)
    final: Final = Field(default_factory=Final)
    output: Output | None = None
    twin: TwinOptions | None = None

    def ingredients(self) -> Ingredients:
        options = self.cost_function
        keys = options.state_keys() or (self.twin.initial_condition.arguments if self.twin else {})
        return options.ingredients(options.build_geometry(state_keys=keys))

    def loops(self, parts: Ingredients) -> list[OuterLoop]:
        evolving = isinstance(self.cost_function, ModelledOptions)
        return self.variational.loops(self.cost_function, parts, evolving)

    def minimizer(self) -> Minimizer | None:
        return self.variational.minimizer.build() if self.variational.minimizer else None

    def prepare(self, parts: Ingredients) -> tuple[CostFunction, Truth | None]:
        """The cost function of the configured window and, in a twin experiment, its truth."""
        options, window, truth = self.cost_function, parts.window, None
        if self.twin:
            rng, model = np.random.default_rng(self.twin.seed), self.twin.build_model(parts)
            start = self.twin.spin_up(model, window)
            truth = self.twin.observe(model, start, window, parts.observers, rng)
            parts = replace(parts, observers=truth.observers)
        if truth and options.background is None:
            if (time := options.background_time(window)) not in truth.states:
                raise InputError(
                    "The middle of the window must be a time step of the twin's model."
                )
            background = truth.states[time] + parts.covariance.sample(
                parts.geometry.increment(), rng
            )
        else:
            background = options.read_background(parts)
        if options.observations.obs_perturbations:
            rng = np.random.default_rng(options.observations.seed)
            parts = replace(
                parts, observers=perturbed(parts.observers, parts.geometry, window, rng)
            )
        return options.cost(parts, background), truth

    def analyse(
        self,
        cost: CostFunction,
        minimizer: Minimizer | None,
        loops: list[OuterLoop],
        memory: Mapping[str, np.ndarray] | None = None,
    ) -> tuple[Analysis, dict[str, Any]]:
        """The analysis of one window, and its summary."""
        steps, keep = self.variational.iterations, None
        if self.output and cost.model:
            keep = self.output.times(cost.window, cost.model.time_step, cost.geometry.calendar)
        monitor = OnlineMonitor(cost, [step.online_diagnostics for step in steps or ()])
        names = [
            part.diagnostics and part.diagnostics.departures
            for part in (*(steps or ()), self.final)
        ]
        analysis = assimilate(
            cost,
            minimizer,
            loops[0] if steps is None else loops,
            globalization=self.variational.globalization,
            keep=keep,
            departures=() if steps is None else names,
            monitor=monitor,
            memory=memory,
        )
        summary = analysis.summary()
        for index, figures in monitor.figures.items():
            summary["inner"][index]["diagnostics"] = figures
        return analysis, summary

    def write(self, cost: CostFunction, analysis: Analysis, summary: dict[str, Any]) -> None:
        """Write the files that the configuration names, and note the analysis in the summary."""
        observers = [batch.observer for batch in cost.batches]
        write_feedback(observers, list(analysis.observations.values()))
        if final := self.final.increment:
            geometry, options = cost.geometry, self.cost_function
            if final.geometry and final.geometry.arguments != options.geometry.arguments:
                geometry = options.build_geometry(final.geometry)
            with timed("files"):
                increment = transfer(cost.geometry, geometry)(analysis.increment)
                final.output.write(increment, cost.time, "in")
        summary["analysis"] = None
        if self.output:
            attributes = {**self.provenance(), "oopsy_summary": json.dumps(summary)}
            summary["analysis"] = self.output.write_all(
                cost.window, "an", analysis.states, analysis.increments, attributes
            )

    def run(self) -> Outcome:
        parts = self.ingredients()
        minimizer, loops = self.minimizer(), self.loops(parts)
        cost, truth = self.prepare(parts)
        analysis, summary = self.analyse(cost, minimizer, loops)
        if truth and self.twin:
            before, after = analysis.background, analysis.state
            summary["rmse"] = {"background": truth.rmse(before), "analysis": truth.rmse(after)}
            if self.twin.figure:
                from oopsy.diagnostics.twin_figure import draw_errors

                true = truth.states[after.time]
                draw_errors(self.twin.figure, before - true, after - true)
                summary["figure"] = self.twin.figure
        self.write(cost, analysis, summary)
        return Outcome(summary, analysis)
