"""Twin experiments: a known truth gives the observations, and scores the analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from oopsy.applications.cost_options import Ingredients
from oopsy.applications.hofx import advance, hofx, with_values
from oopsy.config.errors import InputError
from oopsy.config.options import Options, OutputPath
from oopsy.config.times import Time, Window
from oopsy.interfaces.model import Model
from oopsy.interfaces.recipes import ModelRecipe, StateRecipe, read_state
from oopsy.interfaces.state import State
from oopsy.observations.bias import Bias
from oopsy.observations.observer import Observer


@dataclass(frozen=True)
class Truth:
    """The truth's ``states`` at some times of a window, and the ``observers`` that saw it."""

    states: dict[Time, State]
    observers: list[Observer]

    def rmse(self, state: State) -> float:
        """The root-mean-square error of a state, over all its values."""
        error = state - self.states[state.time]
        return error.norm() / error.size**0.5


class TwinOptions(Options):
    """The truth runs from ``initial condition``, under its own ``model`` or the cost function's.

    Observed values are the truth's, plus ``obs bias`` by source and predictor, plus noise. With no
    ``background``, that is the truth plus a draw from B. ``figure`` names a picture of the errors.
    """

    initial_condition: StateRecipe
    model: ModelRecipe | None = None
    obs_bias: dict[str, dict[str, float]] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 0
    figure: OutputPath | None = None

    def build_model(self, parts: Ingredients) -> Model:
        model = self.model.build(geometry=parts.geometry) if self.model else parts.model
        if model is None:
            raise InputError("A twin experiment needs a 'model' to run its truth.")
        return model

    def spin_up(self, model: Model, window: Window) -> State:
        """The truth at the window's beginning."""
        start = read_state(self.initial_condition, model.geometry)
        return advance(model, start, window.begin)

    def observe(
        self,
        model: Model,
        start: State,
        window: Window,
        observers: Sequence[Observer],
        rng: np.random.Generator,
        keep: Sequence[Time] = (),
    ) -> Truth:
        """Run the truth through a window. Its states are kept at the ends, middle and ``keep``."""
        for name in self.obs_bias.keys() - {observer.space.name for observer in observers}:
            raise InputError(f"The twin's 'obs bias' names '{name}', which is no source.")
        times, states = {window.begin, window.middle, window.end, *keep}, {}

        def visit(state: State) -> None:
            if state.time in times:
                states[state.time] = state

        true = [
            replace(o, bias=Bias(self.obs_bias.get(o.space.name, {})), filters=())
            for o in observers
        ]
        seen = hofx(window, start, true, model, make_obs=True, rng=rng, visit=visit)
        return Truth(states, with_values(observers, [rows.observations for rows in seen.values()]))
