"""Unusual takeoffs as findings, and how far each aircraft's takeoffs are watched."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from rotorwatch.core.outcome import Coverage, Finding
from rotorwatch.core.text.wording import count
from rotorwatch.takeoffs.model import Assessed, TakeoffModel
from rotorwatch.takeoffs.presentation import climb_chart, evidence, profile_chart, what_was_unusual
from rotorwatch.takeoffs.search import Takeoff
from rotorwatch.takeoffs.settings import Settings

SUBJECT = "takeoff"
_CHARTED_PAST_OUTLIERS = 20
_RECENT_TAKEOFFS = 5


@dataclass(frozen=True)
class Judged:
    aircraft: str
    flight: str
    recorded_at: dt.datetime
    takeoff: Takeoff
    assessed: Assessed
    is_labelled_healthy: bool = False

    def time_at(self, seconds: float) -> dt.datetime:
        return self.recorded_at + dt.timedelta(seconds=seconds)


def findings(
    takeoffs: Sequence[Judged], trained: TakeoffModel, settings: Settings
) -> list[Finding]:
    """The outliers among one type's takeoffs, which come oldest first."""
    newest = max(each.time_at(each.takeoff.liftoff_s) for each in takeoffs)
    odd = [each for each in takeoffs if each.assessed.is_outlier and not each.is_labelled_healthy]
    found = []
    for number, each in enumerate(odd):
        assessed = each.assessed
        assert assessed.climb
        assert assessed.verdict
        kind, takeoff = assessed.classified.kind, each.takeoff
        model = trained.kinds[kind]
        lifted = each.time_at(takeoff.liftoff_s)
        is_live = newest - lifted <= dt.timedelta(days=settings.live_days)
        title = f"Flight {each.flight} against {kind.words} takeoffs"
        is_charted = is_live or number >= len(odd) - _CHARTED_PAST_OUTLIERS
        found.append(
            Finding(
                aircraft=each.aircraft,
                subject=SUBJECT,
                level="amber",
                first_seen=lifted,
                last_seen=each.time_at(takeoff.end_s),
                reason=f"Flight {each.flight}: {_lower(what_was_unusual(assessed, model))}",
                advice="Review with the crew this week",
                ended=None if is_live else "cleared",
                severity=assessed.verdict.severity,
                is_single_event=True,
                evidence={"Lift-off": f"{takeoff.liftoff_s:,.0f} s into the recording"}
                | evidence(assessed.verdict)
                | {"Compared with": count(len(model.median.fleet_measures), "takeoff")},
                charts=[
                    profile_chart(title, model, assessed.climb),
                    climb_chart("The climb in time", model, assessed, assessed.climb),
                ]
                if is_charted
                else [],
            )
        )
    return found


def coverage(
    aircraft: str,
    takeoffs: Sequence[Judged],
    settings: Settings,
    *,
    has_flown: bool,
    problem: str | None,
) -> Coverage:
    """``problem`` is why the newest recording was not searched."""
    last_data = takeoffs[-1].time_at(takeoffs[-1].takeoff.end_s) if takeoffs else None
    cover = partial(Coverage, aircraft=aircraft, subject=SUBJECT, last_data=last_data)
    if problem:
        return cover(status="not_assessed", detail=problem)
    if not takeoffs:
        return cover(
            status="no_data", detail="no takeoff is recorded" if has_flown else "no recordings"
        )
    recent = [each.assessed for each in takeoffs[-_RECENT_TAKEOFFS:]]
    unscored = [assessed for assessed in recent if assessed.status != "scored"]
    if not unscored:
        return cover(status="monitored")
    why = _why_unscored(unscored[-1], settings.min_takeoffs)
    detail = f"{len(unscored)} of its last {count(len(recent), 'takeoff')} not scored: {why}"
    if recent[-1].status == "scored" and 2 * len(unscored) <= len(recent):
        return cover(status="monitored", detail=detail)
    is_learning = unscored[-1].status == "learning"
    return cover(status="learning" if is_learning else "not_assessed", detail=detail)


def _why_unscored(assessed: Assessed, min_takeoffs: int) -> str:
    kind = assessed.classified.kind.words
    return {
        "learning": f"its type needs {min_takeoffs} {kind} takeoffs with height and speed",
        "too_short": "too little of the climb is recorded",
        "unknown_kind": f"the kind is unknown, as {assessed.classified.source}",
        "failed": "scoring failed",
    }[assessed.status]


def _lower(sentence: str) -> str:
    return sentence[:1].lower() + sentence[1:]
