"""Alarm thresholds for condition indicators, after Aerospace 12(12):1110, 2025.

>>> import numpy as np, pandas as pd
>>> from rotorwatch.thresholds import ThresholdModel
>>> frame = pd.DataFrame({"timestamp": pd.date_range("2026-01-01", periods=200)}).assign(
...     aircraft="G-ABCD", operation=range(200), component="gearbox", indicator="RMS",
...     value=np.random.default_rng(0).normal(10, 1, 200) + 20 * (np.arange(200) >= 195))
>>> ThresholdModel.fit("conditioned", frame).predict(frame)["alarm"].iloc[[100, -1]].tolist()
[False, True]
"""

from lazy_loader import attach_stub

__getattr__, __dir__, __all__ = attach_stub(__name__, __file__)
