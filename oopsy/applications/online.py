"""OOPS's online diagnostics: tests and files made during an outer loop."""

import logging
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from oopsy.assimilation.cost import CostFunction, Evaluation
from oopsy.assimilation.outer_loop import Monitor
from oopsy.assimilation.problem import Step
from oopsy.assimilation.stopwatch import timed
from oopsy.config.errors import NumericalError
from oopsy.config.options import Options
from oopsy.fields.naming import NativeFiles

log = logging.getLogger("oopsy")


class OnlineDiagnostics(Options):
    """``write increment`` writes the loop's step as ``increment`` says. The others are tests."""

    write_increment: bool = False
    increment: NativeFiles | None = None
    online_adj_test: bool = False
    adj_obs_test: bool = False
    adj_tlm_test: bool = False
    tlm_approx_test: bool = False
    tlm_propag_test: bool = False
    tlm_taylor_test: bool = False

    @model_validator(mode="after")
    def _increment_is_named(self) -> Self:
        if self.write_increment and not self.increment:
            raise ValueError("'write increment' needs an 'increment' section that names the file")
        return self


class OnlineMonitor(Monitor):
    """Runs each loop's diagnostics. ``figures`` holds the tests' results, by loop."""

    def __init__(self, cost: CostFunction, options: Sequence[OnlineDiagnostics | None]) -> None:
        self.cost, self.options = cost, dict(enumerate(options))
        self.figures: dict[int, dict[str, Any]] = {}

    def linearized(self, index: int, guess: Any, evaluation: Evaluation) -> None:
        options = self.options.get(index)
        if options and evaluation.problem and options.online_adj_test:
            error = evaluation.problem.G.adjoint_error(np.random.default_rng(index))
            self.figures.setdefault(index, {})["online adj test"] = error
            log.info("online adj test: relative error %.1e", error)
            if not error < 1e-4:
                raise NumericalError(f"The adjoint test fails by {error:.1e}. Run 'oopsy check'.")

    def stepped(self, index: int, step: Step) -> None:
        options = self.options.get(index)
        if options and options.write_increment and options.increment:
            with timed("files"):
                options.increment.write(self.cost.increment(step), self.cost.time, "in")
