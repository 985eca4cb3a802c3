"""Finds takeoffs, sorts them into kinds, and flags those unlike the rest of their kind.

After da Silva, Achour, Payan, Johnson and Mavris, *Rotorcraft takeoff analysis and classification
to detect outlier operations that could present a safety risk*.

>>> from rotorwatch.core.recording import Recording
>>> from rotorwatch.simulate.takeoffs import simulate_takeoffs
>>> from rotorwatch.takeoffs import Kind, find_takeoffs
>>> (simulated,) = simulate_takeoffs([(Kind.ROLLING, None)], seed=0)
>>> len(find_takeoffs(Recording.from_frame(simulated.frame)).takeoffs)
1
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
