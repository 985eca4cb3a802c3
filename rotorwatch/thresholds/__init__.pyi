from .model import ThresholdModel
from .settings import Settings

__all__ = ["Settings", "ThresholdModel"]
