"""Diagnoses from raw gearbox vibration, and indicators after Li, Cai, Zuo and Li (2017).

>>> import numpy as np
>>> from rotorwatch.gearbox import Gearbox, measure_acquisition
>>> box = Gearbox(sample_rate_hz=10_000, speed_rpm=1800, sensors={"top": 1}, shafts={"input": 1})
>>> signal = np.sin(2 * np.pi * 30 * np.arange(20_000) / 10_000)
>>> signal += np.random.default_rng(0).normal(0, 0.2, len(signal))
>>> readings = measure_acquisition({"top": signal}, box).readings
>>> [round(each.value, 1) for each in readings if each.indicator.startswith("SO1")]
[1.0]
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
