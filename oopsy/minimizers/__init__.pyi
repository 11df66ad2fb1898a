from .base import Iterate as Iterate
from .base import Minimizer as Minimizer
from .derber_rosati import DRPCG as DRPCG
