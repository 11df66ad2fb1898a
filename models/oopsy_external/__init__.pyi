from .geometry import ExternalGeometry as ExternalGeometry
from .model import ExternalModel as ExternalModel
