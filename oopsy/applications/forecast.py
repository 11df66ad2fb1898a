"""The forecast application."""

from oopsy.applications.application import Application, Outcome
from oopsy.applications.output import Output
from oopsy.assimilation.stopwatch import timed
from oopsy.config.options import Duration
from oopsy.config.times import Window, format_date
from oopsy.interfaces.recipes import GeometryRecipe, ModelRecipe, StateRecipe, read_state


class Forecast(Application):
    """Runs ``model`` from ``initial condition`` for ``forecast length``."""

    geometry: GeometryRecipe
    model: ModelRecipe
    initial_condition: StateRecipe
    forecast_length: Duration
    output: Output | None = None

    def run(self) -> Outcome:
        geometry = self.geometry.build(state_keys=self.initial_condition.arguments)
        model = self.model.build(geometry=geometry)
        with timed("files"):
            state = read_state(self.initial_condition, geometry)
        span, output = Window(state.time, self.forecast_length), self.output
        times = output.times(span, model.time_step, geometry.calendar) if output else set()
        kept, files = [], []
        with timed("model"):
            for state in model.forecast(state, span.length):  # noqa: B020
                if output and state.time in times:
                    if output.filename:
                        kept.append(state)
                    else:
                        files.append(output.write_all(span, "fc", [state]))
        if output and kept:
            files.append(output.write_all(span, "fc", kept, attributes=self.provenance()))
        return Outcome({"forecast": {"end": format_date(state.time), "files": files}}, state)
