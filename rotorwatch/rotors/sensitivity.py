"""How small a change a model would flag, so that a refit which blunts it can be reported."""

import numpy as np

from rotorwatch.rotors import balance, vibration
from rotorwatch.rotors.fitted import Fitted

_WORTH_TELLING = 1.5


def losses(before: Fitted, after: Fitted) -> list[str]:
    """In words, each change that must now be half as large again to be flagged."""
    earlier, later = _smallest_changes(before), _smallest_changes(after)
    ratios = {name: later[name] / earlier[name] for name in later if name in earlier}
    return [
        f"{name} must be {ratio:.1f} times as large to be flagged"
        for name, ratio in ratios.items()
        if ratio >= _WORTH_TELLING
    ]


def _smallest_changes(model: Fitted) -> dict[str, float]:
    detector = model.detector
    variance, _, _, signature = detector.limits
    errors = np.exp(np.log(np.diag(detector.model.covariance)).mean())
    found = {
        "a jolt": float(np.sqrt(variance * errors)),
        "a lasting change in the motion": detector.signature.reach(signature, model.windows),
    }
    for reference in model.references[1:]:
        on = f" on {reference.aircraft}" if reference.aircraft else ""
        if balance.TEST in reference.smallest:
            found[f"a motor's extra output{on}"] = reference.smallest[balance.TEST]
        if reference.shakes:
            # A rougher reference hides as much as a wider limit does.
            usual = np.mean([np.median(rows[:, 1]) for rows in reference.shakes.values()])
            found[f"the vibration{on}"] = float(np.exp(usual)) * reference.smallest[vibration.TEST]
    return found
