"""The sentences that give a remaining life, and say what it rests on."""

import pandas as pd

from rotorwatch.core.wording import count
from rotorwatch.prognosis.assessment import Assessment, Part

TELL_LITTLE = "the readings tell little about life"
_FAR_MEAN, _FAR_LOW_END = 0.9, 0.25
"""Shares of the horizon."""
_FEW_FAILURES = 10


def is_far(estimate: pd.Series) -> bool:
    """Whether the mean is so near the horizon that it means "that or more"."""
    mean, low, horizon = (estimate[f"{name}_operations"] for name in ("mean", "p05", "horizon"))
    return bool(mean >= _FAR_MEAN * horizon and low >= _FAR_LOW_END * horizon)


def life_left(estimate: pd.Series) -> str:
    """Such as "about 18 operations left (90% interval 9 to 31)"."""
    mean, low, high = (round(estimate[f"{name}_operations"]) for name in ("mean", "p05", "p95"))
    text = f"about {count(mean, 'operation')}{' or more' if is_far(estimate) else ''} left"
    if not is_far(estimate) and high > estimate["horizon_operations"]:
        text += f", counting no further than {estimate['horizon_operations']:,.0f}"
    if estimate["model"] == "age":
        text += ", by its age"
    return f"{text} (90% interval {low:,} to {high:,})"


def caution(assessment: Assessment, part: Part) -> str:
    """A figure from age alone must not pass for a clean bill of health."""
    if assessment.best != "age":
        return ""
    if assessment.may_be_far_less(part):
        return "its readings look worn, so it may have far less"
    return "that says nothing of its condition"


def basis(assessment: Assessment) -> str:
    in_service, failures = len(assessment.in_service), assessment.failures
    sentences = [
        f"{count(in_service, 'part')} in service; {failures:,} failed and "
        f"{len(assessment.lives) - in_service - failures:,} came off or were mended first.",
        _choice(assessment),
    ]
    if horizon := assessment.model.horizon_of(assessment.best):
        sentences.append(f"A mean counts no more than {count(horizon, 'operation')} ahead.")
    if assessment.model.is_stated:
        sentences.append("The model's parameters are those stated in fleet.toml.")
    elif failures < _FEW_FAILURES:
        sentences.append("With so few failures the estimates and their intervals are rough.")
    return " ".join(sentences)


def _choice(assessment: Assessment) -> str:
    best = assessment.best
    if assessment.readings_tell_little:
        return (
            f"No model clearly beats age alone: on this fleet {TELL_LITTLE}. So the figures are "
            "by age, and say nothing of a part's condition, except that the interval reaches "
            "lower where the readings look worn. Rely on the indicator alerts for warning."
        )
    text = f"The figures are from the {best} model"
    if not assessment.scores["validation_lives"].any():
        return f"{text}, and are not validated: there is no failure to try them on."
    if not assessment.can_compare:
        return f"{text}: there are too few failures to compare the models."
    also = ", and it beats age alone" if "age" in assessment.scores.index else ""
    return f"{text}: on this fleet no other is better on both errors{also}."
