from .climatology import Climatology as Climatology
from .diagonal import DiagonalCovariance as DiagonalCovariance
from .ensemble import EnsembleCovariance as EnsembleCovariance
from .gaussian import GaussianCovariance as GaussianCovariance
from .hybrid import HybridCovariance as HybridCovariance
from .localization import GaspariCohn as GaspariCohn
from .matrix import MatrixCovariance as MatrixCovariance
