from .base import Preconditioner as Preconditioner
from .deflation import Deflation as Deflation
from .limited_memory import QuasiNewton as QuasiNewton
from .limited_memory import Ritz as Ritz
from .limited_memory import Spectral as Spectral
from .randomized import Randomized as Randomized
