from .notebook import load_readings, score_alarms

__all__ = ["load_readings", "score_alarms"]
