"""Detects and names a multicopter's rotor faults, from its motion, motor outputs and vibration.

After Dutta, McKay, Kopsaftopoulos and Gandhi, "Statistical Time Series Methods for Multicopter
Fault Detection and Identification", Vertical Flight Society, 2020.

>>> import numpy as np, pandas as pd
>>> from rotorwatch.core.recording import Recording
>>> from rotorwatch.rotors import train
>>> def flight(seed, shake=1):
...     angles = np.random.default_rng(seed).normal(0, shake, (3000, 3))
...     frame = pd.DataFrame(angles, columns=["roll_deg", "pitch_deg", "yaw_deg"])
...     return Recording.from_frame(frame.assign(time_s=frame.index / 50, on_ground=0))
>>> model = train([(flight(seed), "healthy") for seed in range(3)])
>>> [model.assess(flight(9, shake)).verdict.fault for shake in (1, 3)]
[False, True]
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
