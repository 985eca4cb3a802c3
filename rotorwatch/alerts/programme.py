"""Whether the programme works: what was told, what was found, and how soon."""

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from rotorwatch.alerts.alert import Alert
from rotorwatch.alerts.desk import OUTCOMES
from rotorwatch.alerts.metrics import Scorer
from rotorwatch.alerts.states import MERGED
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.text.wording import count
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.reading import open_published

_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Programme:
    """A figure with nothing to count is ``None``, never zero. Times are medians."""

    alerts: int
    flights: int
    hours: float | None
    alerts_per_1000_flights: float | None
    alerts_per_1000_hours: float | None
    """Of the aircraft, and the stretch of time, whose hours an export or a recording tells."""
    closed: int
    outcomes: dict[str, int]
    share_confirmed: float | None
    false_alerts: int
    undecided_alerts: int
    faults: int
    faults_alerted: int
    missed_faults: list[dict[str, Any]]
    """aircraft, component, found_at and is_watched: whether any analysis looks at that part."""
    warning_flights: float | None
    warning_days: float | None
    days_to_close: float | None
    types: list[str]

    def rows(self) -> list[tuple[str, str, str]]:
        """Each figure's label, its value and what it means."""
        told, hours = sum(self.outcomes.values()), self.hours or 0
        share = None if self.share_confirmed is None else 100 * self.share_confirmed
        missed = f"{len(self.missed_faults):,} of {self.faults:,}" if self.faults else "-"
        unwatched = sum(not fault["is_watched"] for fault in self.missed_faults)
        warned = f"The median from alert to finding, over {count(self.faults_alerted, 'fault')}"
        return [
            ("Alerts per 1,000 flights", _shown(self.alerts_per_1000_flights),
             f"{count(self.alerts, 'alert')} in {count(self.flights, 'flight')}"),
            ("Alerts per 1,000 hours", _shown(self.alerts_per_1000_hours),
             f"Over the {hours:,.1f} flying hours that are known"),
            ("Share confirmed", _shown(share, "%", 0),
             f"Of {count(told, 'alert')} closed with an outcome"),
            ("False alerts", f"{self.false_alerts:,}" if self.alerts else "-",
             f"Found false or cleared with no work, with {self.undecided_alerts:,} undecided"),
            ("Faults with no alert", missed,
             f"Of the faults recorded, with {unwatched:,} on parts that nothing watches"),
            ("Warning, in flights", _shown(self.warning_flights), warned),
            ("Warning, in days", _shown(self.warning_days), warned),
            ("Days to close", _shown(self.days_to_close),
             f"The median from raising to closing, over {count(self.closed, 'alert')}"),
        ]  # fmt: skip


def programme_figures(
    workspace: Workspace,
    *,
    type_name: str | None = None,
    aircraft: str | None = None,
    since: dt.date | None = None,
    until: dt.date | None = None,
) -> Programme:
    """Of one type, one aircraft or all; of what began on the days ``since`` to ``until``.

    Every decision counts, also those made after the period.
    """
    if since and until and until < since:
        raise ConfigurationError(f"the period ends on {until}, before it begins on {since}")
    window = WorkspaceSettings.load(workspace.settings_file).of(Settings).window_operations
    start = dt.datetime.combine(since or dt.date.min, dt.time())
    end = dt.datetime.combine(until or dt.date.max, dt.time.max)

    def is_within(times: Any) -> Any:
        return (times >= np.datetime64(start)) & (times <= np.datetime64(end))

    with open_published(workspace) as warehouse:
        scorer = Scorer(warehouse, clock.END_OF_TIME, window)
        types = {name: scorer.fleet.type_of(name) for name in scorer.judge(None).operations}
        of_type = (name for name in types if type_name in {None, types[name]})
        judge = scorer.judge(None, {name for name in of_type if aircraft in {None, name}})
        stored = [Alert(**row) for row in warehouse.records("alerts.with_decisions")]
        closures = {row["id"]: row for row in warehouse.records("desk.closed")}
        watched = scorer.faults(judge, warehouse.execute("desk.watched_subjects").fetchall())
        flown = warehouse.frame("desk.hours")
    stored = [each for each in stored if each.aircraft in judge.operations and each.ended != MERGED]
    outcomes = {key: row["outcome"] for key, row in closures.items()}
    faults = judge.faults_in(scorer.maintenance)  # also on parts that no analysis watches
    score = judge.score(stored, faults, outcomes)

    alerts = {alert.id: alert for alert in stored if start <= alert.first_seen <= end}
    faults = [fault for fault in faults if is_within(fault.found_at)]
    warnings = [score.warnings[fault] for fault in faults if fault in score.warnings]
    flights = sum(int(is_within(times).sum()) for times in judge.operations.values())
    flown = flown[flown["aircraft"].isin(judge.operations)]
    hours = float(flown["hours"][is_within(flown["timestamp"].to_numpy("datetime64[us]"))].sum())
    # An export may have begun to give hours only lately, and the alerts before that have none.
    spans = flown.groupby("aircraft")["timestamp"].agg(["min", "max"]).to_dict("index")
    in_hours = sum(
        span["min"] <= alert.first_seen <= span["max"] + _DAY
        for alert in alerts.values()
        if (span := spans.get(alert.aircraft))
    )
    closed = [row for key, row in closures.items() if key in alerts]
    told = Counter(row["outcome"] for row in closed if row["outcome"])
    return Programme(
        alerts=len(alerts),
        flights=flights,
        hours=hours or None,
        alerts_per_1000_flights=_ratio(1000 * len(alerts), flights),
        alerts_per_1000_hours=_ratio(1000 * in_hours, hours),
        closed=len(closed),
        outcomes={name: told[name] for name in OUTCOMES},
        share_confirmed=_ratio(told["confirmed"], told.total()),
        false_alerts=sum(alert.id in alerts for alert in score.false_alerts),
        undecided_alerts=sum(alert.id in alerts for alert in score.undecided),
        faults=len(faults),
        faults_alerted=len(warnings),
        missed_faults=[
            {
                "aircraft": fault.aircraft,
                "component": fault.component,
                "found_at": fault.found_at.astype("datetime64[us]").item(),
                "is_watched": fault in watched,
            }
            for fault in faults
            if fault not in score.warnings
        ],
        warning_flights=_median(warning.operations for warning in warnings),
        warning_days=_median(warning.days for warning in warnings),
        days_to_close=_median(
            max((row["decided_at"] - row["raised_at"]) / _DAY, 0) for row in closed
        ),
        types=sorted(set(types.values())),
    )


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _median(values: Iterable[float]) -> float | None:
    return float(median(listed)) if (listed := list(values)) else None


def _shown(value: float | None, unit: str = "", decimals: int = 1) -> str:
    return "-" if value is None else f"{value:,.{decimals}f}{unit}"
