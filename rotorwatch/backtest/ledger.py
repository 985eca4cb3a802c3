"""From each night's findings to the day on which each alert was raised, turned red and ended."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from rotorwatch.alerts.episodes import episodes_of
from rotorwatch.alerts.lifecycle import Alert
from rotorwatch.alerts.reconcile import Reconciler
from rotorwatch.core.content import Chart
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Coverage, Finding, Outcome
from rotorwatch.settings.sections import AlertSettings

_INSTANT = dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class Update:
    """All that a source found on one aircraft, on a night when that changed."""

    since: dt.datetime
    """Where the night's new data began."""
    end: dt.datetime
    findings: list[Finding]


@dataclass
class Source:
    """What one component, or one whole analysis, found from night to night."""

    analysis: str
    updates: dict[str, list[Update]] = field(default_factory=dict)
    """By aircraft."""
    watched: dict[tuple[str, str], dt.datetime] = field(default_factory=dict)
    """Aircraft and subject, to the end of the first night that knew them."""
    charts: dict[tuple[str, str, str], dict[dt.datetime, Chart]] = field(default_factory=dict)
    """By aircraft, subject and cause, then by first sight: the newest that a finding had."""

    def latest(self, aircraft: str) -> list[Finding]:
        return self.updates[aircraft][-1].findings if aircraft in self.updates else []

    def note(
        self,
        since: dt.datetime,
        end: dt.datetime,
        findings: Iterable[Finding],
        aircraft: Collection[str] | None = None,
    ) -> None:
        """A night's findings on those ``aircraft``, or on all. Only what changed takes room."""
        found: dict[str, list[Finding]] = {
            name: [] for name in (self.updates if aircraft is None else aircraft)
        }
        for finding in findings:
            found.setdefault(finding.aircraft, []).append(finding)
            if finding.charts:
                place = finding.aircraft, finding.subject, finding.cause
                self.charts.setdefault(place, {})[finding.first_seen] = finding.charts[0]
        for name, own in found.items():
            earlier = {_standing(each): each for each in self.latest(name)}
            if list(earlier) != list(map(_standing, own)):
                kept = [
                    earlier.get(_standing(each)) or each.model_copy(update={"charts": []})
                    for each in own
                ]
                self.updates.setdefault(name, []).append(Update(since, end, kept))


def _standing(finding: Finding) -> tuple[object, ...]:
    return (
        finding.subject, finding.cause, finding.level, finding.first_seen, finding.last_seen,
        finding.ended, *finding.indicators[:1],
    )  # fmt: skip


@dataclass(frozen=True)
class Told:
    """One alert. Each time is the last instant that the night in question knew of."""

    first: Alert
    """As it was raised."""
    alert: Alert
    """As the last night left it, and dated from the night that raised it."""
    raised_at: dt.datetime
    red_at: dt.datetime | None = None
    ended_at: dt.datetime | None = None
    chart: Chart | None = None


def tell(sources: Sequence[Source], fleet: Fleet, settings: AlertSettings) -> list[Told]:
    """Every alert that the nights raised, withdrawn ones too, in the order they were raised.

    No alert spans two aircraft, so each is followed alone, on the nights when it had news.
    """
    names = sorted({name for source in sources for name in source.updates})
    told = [each for name in names for each in _follow(name, sources, fleet, settings)]
    told.sort(key=lambda each: each.raised_at)
    return [replace(each, alert=replace(each.alert, id=at)) for at, each in enumerate(told, 1)]


def _follow(
    aircraft: str, sources: Sequence[Source], fleet: Fleet, settings: AlertSettings
) -> Iterator[Told]:
    updates = [
        (update, at) for at, each in enumerate(sources) for update in each.updates.get(aircraft, ())
    ]
    updates.sort(key=lambda pair: pair[0].end)
    watched = [
        (source.analysis, since, Coverage(aircraft=name, subject=subject, status="monitored"))
        for source in sources
        for (name, subject), since in source.watched.items()
        if name == aircraft
    ]
    current: dict[int, Update] = {}
    alerts: list[Alert] = []
    told: dict[int, Told] = {}
    for end, tonight in groupby(updates, lambda pair: pair[0].end):
        news = {at: update for update, at in tonight}
        current |= news
        outcomes: dict[str, Outcome] = defaultdict(lambda: Outcome(summary=[]))
        for at, update in sorted(current.items()):
            outcomes[sources[at].analysis].findings.extend(update.findings)
        for analysis, since, coverage in watched:
            outcomes[analysis].coverage.extend([coverage] * (since <= end))
        now, since = end - _INSTANT, min(update.since for update in news.values())
        alerts = Reconciler("", now, {}, settings).reconcile(alerts, episodes_of(outcomes, fleet))
        for alert in alerts:
            # What a refit finds in the past, and over, was never told to anyone.
            is_news = alert.is_live or not alert.ended or alert.last_seen >= since
            if is_news or alert.id in told:
                earlier = told.get(alert.id) or Told(alert, alert, now)
                told[alert.id] = _moved_on(earlier, alert, now, is_news)
    return (replace(each, chart=_chart_of(each, sources)) for each in told.values())


def _moved_on(told: Told, alert: Alert, now: dt.datetime, is_news: bool) -> Told:
    return replace(
        told,
        alert=replace(alert, raised_at=told.raised_at, warned_at=told.raised_at),
        red_at=told.red_at or (now if alert.level == "red" and is_news else None),
        ended_at=(told.ended_at or now) if alert.ended else None,
    )


def _chart_of(told: Told, sources: Iterable[Source]) -> Chart | None:
    """The newest that its subject had while the alert lasted."""
    first, last = told.first, told.alert
    since = min(first.first_seen, last.first_seen)
    charts = [
        chart
        for source in sources
        for seen, chart in source.charts.get(
            (first.aircraft, first.subject, first.cause), {}
        ).items()
        if since <= seen <= max(first.last_seen, last.last_seen)
    ]
    return charts[-1] if charts else None
