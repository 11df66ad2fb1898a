from .cost import Cost as Cost
from .digital_filter import DigitalFilter as DigitalFilter
from .identity import Identity as Identity
from .loops import InnerResult as InnerResult
from .outer_loop import Monitor as Monitor
from .weak_approximation import ModelApproximation as ModelApproximation
