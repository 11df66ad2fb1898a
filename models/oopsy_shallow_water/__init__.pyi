from .geometry import ShallowWaterGeometry as ShallowWaterGeometry
from .model import ShallowWaterModel as ShallowWaterModel
