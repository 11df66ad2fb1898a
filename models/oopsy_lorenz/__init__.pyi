from .chunked import ChunkedL95Geometry as ChunkedL95Geometry
from .covariance import L95Covariance as L95Covariance
from .geometry import L95Geometry as L95Geometry
from .model import L95Model as L95Model
from .obs_table import L95ObsSpace as L95ObsSpace
