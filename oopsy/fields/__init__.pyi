from .arrays import FieldIncrement as FieldIncrement
from .arrays import FieldState as FieldState
from .files import reading_netcdf as reading_netcdf
from .files import staged as staged
from .geometry import FieldGeometry as FieldGeometry
from .interpolation import StencilOperator as StencilOperator
from .interpolation import Stencils as Stencils
from .spectral import resample_periodic as resample_periodic
