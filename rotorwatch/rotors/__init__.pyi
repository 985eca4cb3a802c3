from .model import RotorModel
from .scorer import Scorer
from .settings import RotorsTable, Settings
from .training import train

__all__ = ["RotorModel", "RotorsTable", "Scorer", "Settings", "train"]
