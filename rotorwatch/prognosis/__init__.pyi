from .estimation import fit_hsmm
from .hsmm import Hsmm, Series
from .lives import lives_of
from .model import LifeModel
from .policy import compare_policies
from .settings import Settings
from .sojourns import Sojourns
from .training import train

__all__ = [
    "Hsmm",
    "LifeModel",
    "Series",
    "Settings",
    "Sojourns",
    "compare_policies",
    "fit_hsmm",
    "lives_of",
    "train",
]
