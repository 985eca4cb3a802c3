from .declaration import System
from .fitting import fit
from .model import SystemModel
from .preparation import Layout
from .settings import Settings

__all__ = ["Layout", "Settings", "System", "SystemModel", "fit"]
