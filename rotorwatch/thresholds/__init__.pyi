from .detectors import Detector, Readings
from .model import ThresholdModel
from .settings import Settings

__all__ = ["Detector", "Readings", "Settings", "ThresholdModel"]
