"""Detection metrics (equations 10 to 13). One with nothing to count is NaN, never zero."""

import math

from rotorwatch.core.arrays import Bools

METRICS = ("accuracy", "precision", "recall", "f_score", "false_alarm_rate")


def detection_metrics(sound: Bools, faulty: Bools, beta: float = 1) -> dict[str, float]:
    """From which of the sound cases, and which of the faulty ones, were flagged.

    The F-score has beta squared on the precision in its denominator, which the paper leaves out.
    """
    false_alarms, found = int(sound.sum()), int(faulty.sum())
    missed = len(faulty) - found
    weighted = (1 + beta**2) * found
    metrics = {
        "accuracy": _share(found + len(sound) - false_alarms, len(sound) + len(faulty)),
        "precision": _share(found, found + false_alarms),
        "recall": _share(found, len(faulty)),
        "f_score": _share(weighted, weighted + beta**2 * missed + false_alarms),
        "false_alarm_rate": _share(false_alarms, len(sound)),
    }
    if not (len(sound) and len(faulty)):
        metrics |= dict.fromkeys(("accuracy", "precision", "f_score"), math.nan)
    return metrics


def _share(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
