from .operators import Operator as Operator
from .vectors import ArrayVector as ArrayVector
from .vectors import BlockVector as BlockVector
from .vectors import Vector as Vector
