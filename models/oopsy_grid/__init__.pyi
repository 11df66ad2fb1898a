from .advection import Advection as Advection
from .chunked import ChunkedGrid as ChunkedGrid
from .covariance import DiffusionCovariance as DiffusionCovariance
from .geometry import GridGeometry as GridGeometry
from .models import Anomaly as Anomaly
from .models import Persistence as Persistence
from .notebook import analyse as analyse
