"""Alarm thresholds for condition indicators, after Aerospace 12(12):1110, 2025."""
