from .description import Gearbox
from .measure import measure_acquisition
from .model import GearboxModel
from .settings import Settings

__all__ = ["Gearbox", "GearboxModel", "Settings", "measure_acquisition"]
