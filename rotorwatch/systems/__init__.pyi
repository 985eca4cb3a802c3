from .declaration import System
from .fitting import fit
from .model import SystemModel
from .preparation import Layout
from .regression.model import RegressionModel
from .regression.samples import Recipe
from .regression.training import fit_regression
from .settings import Settings

__all__ = [
    "Layout",
    "Recipe",
    "RegressionModel",
    "Settings",
    "System",
    "SystemModel",
    "fit",
    "fit_regression",
]
