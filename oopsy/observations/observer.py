"""An observer: a source of observations, with all that is needed to compare it with a model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from oopsy.interfaces.obs_operator import ObsOperator
from oopsy.observations.bias import Bias
from oopsy.observations.errors import ObsError
from oopsy.observations.filters import Filter
from oopsy.observations.space import ObsSpace


@dataclass(frozen=True)
class Observer:
    """One item of ``observations.observers``. It serves any number of windows.

    ``operator`` defaults to the geometry's own. A source that is ``monitoring_only`` gets its
    departures but has no part in the cost. With ``huber``, a departure beyond that many standard
    deviations costs linearly, not quadratically. ``gross_check`` is the departure, in combined
    standard deviations, beyond which a value is taken for a missing-value marker; None disables it.
    """

    space: ObsSpace
    operator: ObsOperator | None = None
    _: KW_ONLY
    error: ObsError = field(default_factory=ObsError)
    filters: Sequence[Filter] = ()
    bias: Bias = field(default_factory=Bias)
    monitoring_only: bool = False
    huber: float | None = None
    gross_check: float | None = 100.0
