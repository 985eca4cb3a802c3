"""Condition indicators from raw gearbox vibration, after Li, Cai, Zuo and Li (2017)."""
