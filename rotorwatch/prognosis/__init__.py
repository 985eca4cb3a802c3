"""Remaining life from age, a hidden semi-Markov or a learned model, and the cheapest policy.

>>> from rotorwatch.prognosis import Sojourns
>>> round(Sojourns(shapes=(2, 2), rates=(0.2069, 0.2069)).mean_life, 2)  # hours
19.33
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
