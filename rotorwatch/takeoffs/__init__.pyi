from .kinds import Kind
from .model import TakeoffModel
from .search import find_takeoffs
from .settings import Settings

__all__ = ["Kind", "Settings", "TakeoffModel", "find_takeoffs"]
