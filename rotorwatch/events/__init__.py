"""Checks a flight's log against rules, and takes its usage and its steady-flight figures.

The shipped rules do not replace an aircraft's flight manual.

>>> from rotorwatch.core.recording import Recording
>>> from rotorwatch.events import Rulebook, scan_flight
>>> from rotorwatch.simulate.events import simulate_circuit
>>> recording = Recording.from_frame(simulate_circuit(seed=0, hot_cylinder_f=120))
>>> [(event.rule, event.part, event.level) for event in scan_flight(recording).events]
[('head_spread', 'cylinder 3', 'amber'), ('head_hot', 'cylinder 3', 'amber')]
>>> stricter = Rulebook.of({"rules": {"head_hot": {"red": 450}}})
>>> scan_flight(recording, stricter).events[-1].level
'red'
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
