"""Alerts from the control limit or a short remaining life, and how far each part is watched."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools
from rotorwatch.core.outcome import Coverage, Finding
from rotorwatch.core.wording import count, listing
from rotorwatch.prognosis import charts
from rotorwatch.prognosis.assessment import Assessment, Part
from rotorwatch.prognosis.settings import Settings
from rotorwatch.signals.episodes import find_episodes

_RECENT_OPERATIONS = 3
"""An episode lasts until this many operations in a row do not show it."""
_MAX_NOTICE_SHARE = 0.15
"""Of the mean life, so that a short-lived part is not in alert from new."""


def life_left(assessment: Assessment, estimate: pd.Series) -> str:
    """Such as "about 18 operations left (90% interval 9 to 31)"."""
    mean, low, high = (round(estimate[f"{name}_operations"]) for name in ("mean", "p05", "p95"))
    is_far = estimate["model"] == "learned" and mean >= 0.9 * assessment.model.horizon
    amount = f"{count(mean, 'operation')}{' or more' if is_far else ''}"
    return f"about {amount} left (90% interval {low:,} to {high:,})"


def findings(assessment: Assessment, settings: Settings) -> Iterator[Finding]:
    longest = _MAX_NOTICE_SHARE * assessment.model.whole.hsmm.sojourns.mean_life
    plan_within = min(settings.plan_within_operations, longest)
    act_within = min(settings.act_within_operations, longest / 4)
    for part in assessment.parts:
        low = part.best["p05_operations"].to_numpy()
        has_crossed = part.hsmm["warning_probability"].to_numpy() >= (assessment.control_limit or 2)
        is_red = has_crossed | (low < act_within)
        for episode in find_episodes(is_red | (low < plan_within), _RECENT_OPERATIONS):
            rows, is_open = slice(episode.rows[0], episode.rows[-1] + 1), not episode.ended
            is_live = is_open and part.is_in_service
            telling = rows
            if is_live:
                telling = slice(max(rows.start, len(low) - _RECENT_OPERATIONS), rows.stop)
            yield Finding(
                aircraft=part.life.aircraft,
                subject=assessment.component,
                level="red" if is_red[telling].any() else "amber",
                first_seen=part.best["timestamp"].iloc[rows.start],
                last_seen=part.best["timestamp"].iloc[rows.stop - 1],
                ended=None if is_live else "maintained" if is_open else "cleared",
                severity=max(1.0, plan_within / max(low[telling].min(), 1)),
                **_words(assessment, part, telling, has_crossed, is_red, is_live),
                charts=[
                    charts.remaining_life_chart(assessment, part),
                    charts.control_chart(assessment, part),
                ]
                if is_live
                else [],
            )


def coverage(assessment: Assessment) -> Iterator[Coverage]:
    """For each part in service. One that has come off has no life left to watch."""
    whole = assessment.model.whole
    for part in assessment.in_service:
        is_read = np.isfinite(whole.series(part.life).readings)
        read_times = part.life.times[is_read.any(axis=1)]
        is_missing = ~is_read[-_RECENT_OPERATIONS:].any(axis=0)
        missing = listing(np.array(whole.indicators)[is_missing].tolist())
        status: Literal["monitored", "no_data", "not_assessed"]
        if is_missing.all():
            status = "no_data"
            detail = "no recent usable reading (a sensor or the flight state is missing), "
            detail += "so the remaining life rests on age and older readings"
        elif is_missing.mean() >= 0.5:
            status, detail = "not_assessed", f"the remaining life lacks {missing}"
        else:
            status, detail = "monitored", life_left(assessment, part.best.iloc[-1])
            detail += f", without {missing}" if missing else ""
        yield Coverage(
            aircraft=part.life.aircraft,
            subject=assessment.component,
            status=status,
            last_data=read_times[-1] if len(read_times) else None,
            detail=detail,
        )


def _words(
    assessment: Assessment, part: Part, rows: slice, crossed: Bools, is_red: Bools, is_live: bool
) -> dict[str, Any]:
    row = -1 if is_live else rows.stop - 1
    estimate, warning = part.best.iloc[row], part.hsmm["warning_probability"]
    left, low = life_left(assessment, estimate), int(estimate["p05_operations"])
    reason = f"The {assessment.component} has {left}."
    if crossed[rows].any():
        reason = (
            f"The probability that the {assessment.component} is in the warning state reached "
            f"{warning.iloc[rows].max():.1%}; from {assessment.control_limit:.1%} it is cheaper to "
            f"inspect than to fly on. It has {left}."
        )
        advice = "Inspect now, before the next flight"
    elif is_red[rows].any():
        advice = "Inspect or replace before the next flight"
    else:
        advice = f"Plan to replace within {count(max(low, 1), 'operation')}"
    evidence = {
        "Remaining life": left,
        "Model": assessment.best + (", stated" if assessment.model.is_stated else ""),
        "Age": count(int(estimate["age_operations"]), "operation"),
        "Probability of the warning state": f"{warning.iloc[row]:.1%}",
        "Control limit": f"{assessment.control_limit:.1%}" if assessment.control_limit else "none",
        "Failed histories": f"{assessment.failures:,}",
    }
    return {"reason": reason, "advice": advice, "evidence": evidence}
