"""Matches tonight's episodes to the alerts already raised, so that ids and decisions survive.

It keeps the limits that an alert has been past, to say so when one of them is corrected.
"""

import datetime as dt
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial

from rotorwatch.alerts.alert import Alert, Decision, FollowUp, Sighting
from rotorwatch.alerts.episodes import Episode, Key, key_of
from rotorwatch.alerts.lifecycle import Lifecycle, decided
from rotorwatch.alerts.states import ACCEPTED, AWAITING_DATA, GONE_AFTER_WORK, MERGED, WITHDRAWN
from rotorwatch.core.limits import Limit
from rotorwatch.core.outcome import Finding
from rotorwatch.core.text.wording import listing
from rotorwatch.settings.sections import AlertSettings

InForce = Callable[[str, str, str], Sequence[Limit]]
"""From an aircraft, a component and an indicator to today's limits."""

__all__ = ["NEWS_LASTS", "Alert", "Reconciler", "is_news"]

_MAX_FINDINGS_SHOWN, _MAX_REASONS = 6, 3


def with_limits_of(findings: Iterable[Finding], earlier: str) -> str:
    """As ``Alert.limits``."""
    passed = [[f.subject, f.indicators[0], *astuple(f.limit)] for f in findings if f.limit]
    rows = dict.fromkeys(map(tuple, [*json.loads(earlier), *passed]))
    return json.dumps(list(rows), ensure_ascii=False)


def corrections(aircraft: str, limits: str, in_force: InForce) -> list[str]:
    """A sentence for each of ``Alert.limits`` that no longer stands."""
    said = []
    for component, indicator, *stated in json.loads(limits):
        then, now = Limit(*stated), in_force(aircraft, component, indicator)
        if not any(_is_same(then, each) for each in now):
            change = f"corrected, to {listing(f'the {each}' for each in now)}" if now else "removed"
            said.append(f"The limit that raised it, the {then} on {indicator}, has been {change}.")
    return said


def _is_same(then: Limit, now: Limit) -> bool:
    """An earlier release kept only six digits of a limit, and not its level."""
    is_value_same = f"{then.value:.6g}" == f"{now.value:.6g}"
    return is_value_same and then.level in (None, now.level) and now.side in (None, then.side)


@dataclass(frozen=True)
class Reconciler:
    """One night's findings on the stored alerts. It reads and writes nothing."""

    run_id: str
    now: dt.datetime
    decisions: Mapping[int, Decision]
    settings: AlertSettings
    follow_ups: Mapping[Key, FollowUp] = field(default_factory=dict)
    """Where there is none, work is taken to have repaired what it ended."""
    last_id: int = 0
    """The highest id that has been given, also to an alert that is no longer stored."""
    limits: InForce | None = None

    def reconcile(self, stored: Sequence[Alert], episodes: Sequence[Episode]) -> list[Alert]:
        """Every alert there has been, brought up to date."""
        lifecycle = Lifecycle(self.now, self.settings)
        alerts = {alert.id: decided(alert, self.decisions.get(alert.id)) for alert in stored}
        unmerged = [alert for alert in alerts.values() if alert.ended != MERGED]
        tonight = self._numbered(
            unmerged, self._across_failed_repairs(episodes), max(alerts or [0])
        )
        by_key: dict[Key, list[int]] = defaultdict(list)
        absorbed: dict[int, list[Alert]] = defaultdict(list)
        for alert_id, episode in tonight.items():
            for key in episode.keys:
                by_key[key].append(alert_id)
        for alert in (each for each in unmerged if each.id not in tonight):
            others = (other for key in sorted(alert.keys) for other in by_key[key])
            if heir := next((other for other in others if _overlap(alert, tonight[other])), None):
                absorbed[heir] += [alert] * alert.is_live
                alerts[alert.id] = lifecycle.merge(alert, heir)
            else:
                sighting = self._with_corrections(self._missed(alert))
                now = lifecycle.advance(alert, self.decisions.get(alert.id), sighting)
                alerts[alert.id] = now if now.is_live else replace(now, findings="[]")
        for alert_id, episode in tonight.items():
            earlier = alerts.get(alert_id)
            sighting = self._with_corrections(self._seen(alert_id, episode, earlier))
            sighting = replace(sighting, absorbed=absorbed[alert_id])
            alert = lifecycle.advance(earlier, self.decisions.get(alert_id), sighting)
            alerts[alert_id] = _with_charts(alert, episode, earlier)
        return sorted(alerts.values(), key=lambda alert: alert.id)

    def _follow_up(self, key: Key) -> FollowUp:
        return self.follow_ups.get(key, FollowUp())

    def _with_corrections(self, sighting: Sighting) -> Sighting:
        found = sighting.found
        said = corrections(found.aircraft, found.limits, self.limits) if self.limits else ()
        return replace(sighting, corrections=said)

    def _across_failed_repairs(self, episodes: Sequence[Episode]) -> list[Episode]:
        """An analysis ends an episode at any repair. One that is back at once is the same fault."""
        joined: list[Episode] = []
        latest: dict[Key, int] = {}
        for episode in sorted(episodes, key=lambda each: each.first_seen):
            at = latest.get(episode.key)
            if at is not None and self._is_continued(joined[at], episode):
                joined[at] = replace(episode, members=(*episode.members, *joined[at].members))
            else:
                latest[episode.key] = len(joined)
                joined.append(episode)
        return joined

    def _is_continued(self, earlier: Episode, later: Episode) -> bool:
        return (
            earlier.ended == "maintained"
            and not any(member.has_arrived for member in later.members)
            and not (earlier.lead.is_single_event or later.lead.is_single_event)
            and self._follow_up(later.key).is_unrepaired(earlier.last_seen, later.first_seen)
        )

    def _numbered(
        self, stored: Sequence[Alert], episodes: Sequence[Episode], last_stored: int
    ) -> dict[int, Episode]:
        """Each episode under its alert's id, or under one that has never been used."""
        matches = _match(stored, episodes)
        new_ids = itertools.count(max(last_stored, self.last_id, *self.decisions) + 1)
        return {
            matches[at].id if at in matches else next(new_ids): episode
            for at, episode in enumerate(episodes)
        }

    def _seen(self, alert_id: int, episode: Episode, earlier: Alert | None) -> Sighting:
        lead, current = episode.lead, episode.current
        own = [
            finding
            for finding in current
            if key_of(finding.aircraft, finding.subject, finding.cause) == episode.key
        ]
        gravest = min(
            (finding for finding in current if finding.level == episode.level),
            key=lambda finding: finding.within_operations or math.inf,
        )
        reasons = _reasons(own, episode)
        if gravest not in own:
            reasons.append(f"On {gravest.subject}: {gravest.reason}")
        evidence = {label: text for f in reversed(own) for label, text in f.evidence.items()}
        if candidates := episode.candidates:
            reasons[0] = (
                f"Damage in the gearbox, to one or more of {listing(candidates, limit=4)}. Trends "
                f"cannot tell these parts apart. On {lead.subject}: {reasons[0]}"
            )
            evidence["Candidates"] = ", ".join(candidates)
        found = Alert(
            id=alert_id,
            aircraft=lead.aircraft,
            subject=episode.subject,
            cause=lead.cause,
            level=episode.level,
            first_seen=episode.first_seen,
            last_seen=episode.last_seen,
            ended=episode.ended,
            severity=max(finding.severity for finding in current),
            reason=" ".join([*reasons, episode.remark]).strip(),
            advice=gravest.advice,
            evidence=json.dumps(lead.evidence | evidence, ensure_ascii=False),
            analyses=", ".join(sorted({member.analysis for member in episode.members})),
            is_single_event=all(finding.is_single_event for finding in current),
            raised_at=self.now,
            run_id=self.run_id,
            parts=json.dumps(episode.parts, ensure_ascii=False),
            warned_at=episode.raised_at,
            limits=with_limits_of(current, earlier.limits if earlier else "[]"),
        )
        is_renewed = max(own, key=lambda finding: finding.last_seen).ended == "maintained"
        return Sighting(
            found, is_renewed, self._follow_up(episode.key), departure=episode.departure
        )

    def _missed(self, alert: Alert) -> Sighting:
        """No finding gives it tonight. What ended it still counts, unless that record has gone."""
        follow_up = self._follow_up(alert.key)
        is_renewed = (
            alert.ended == "maintained"
            and alert.condition in (AWAITING_DATA, GONE_AFTER_WORK, ACCEPTED)
            and alert.work_at in (None, *(work.time for work in follow_up.work))
        )
        ended = alert.ended if is_renewed or alert.ended == "cleared" else WITHDRAWN
        return Sighting(replace(alert, ended=ended), is_renewed, follow_up)


def _reasons(own: Sequence[Finding], episode: Episode) -> list[str]:
    """Where a part came from is always told. An amber limit adds nothing to its red one."""
    arrived = [member.finding for member in episode.members if member.has_arrived]
    past_red = {each.indicators[0] for each in own if each.limit and each.level == "red"}
    telling = [
        each
        for each in sorted(own, key=lambda finding: finding not in arrived)
        if not (each.limit and each.level == "amber" and each.indicators[0] in past_red)
    ]
    # The method and a sample's own rule can both find the same readings.
    reasons: dict[object, str] = {}
    for each in telling:
        is_apart = each.limit or each in arrived or not each.indicators
        reasons.setdefault(each.reason if is_apart else tuple(each.indicators), each.reason)
    return list(dict.fromkeys(reasons.values()))[:_MAX_REASONS]


def _with_charts(alert: Alert, episode: Episode, earlier: Alert | None) -> Alert:
    if alert.ended and not alert.is_live:
        return alert
    shown = episode.current[:_MAX_FINDINGS_SHOWN]
    # An analysis draws nothing for what has ended, and the analyst still has to decide on it.
    if alert.ended and earlier and earlier.findings != "[]" and not any(f.charts for f in shown):
        return replace(alert, findings=earlier.findings)
    return replace(alert, findings=f"[{','.join(each.model_dump_json() for each in shown)}]")


def _match(stored: Sequence[Alert], episodes: Sequence[Episode]) -> dict[int, Alert]:
    """Episode's position to alert. The newest episode chooses first, and takes a live alert.

    Of several that become one, it takes one that somebody is working on, and last a closed one.
    """

    def claim(alert: Alert, episode: Episode) -> tuple[bool, int, bool, int]:
        standing = {"closed": 2, "acknowledged": 0, "watching": 0}.get(alert.state, 1)
        return alert.ended is not None, standing, alert.key != episode.key, alert.id

    by_key: dict[Key, list[Alert]] = defaultdict(list)
    for alert in stored:
        for key in alert.keys:
            by_key[key].append(alert)
    matches: dict[int, Alert] = {}
    taken: set[int] = set()
    newest_first = sorted(range(len(episodes)), key=lambda at: episodes[at].last_seen, reverse=True)
    # When an alert splits, its id stays with its own subject.
    for is_same, is_own in itertools.product((_overlap, _both_go_on), (True, False)):
        for position in (at for at in newest_first if at not in matches):
            episode = episodes[position]
            fitting = [
                alert
                for key in episode.keys
                for alert in by_key.get(key, ())
                if alert.id not in taken
                and is_same(alert, episode)
                and (not is_own or key == alert.key)
            ]
            if fitting:
                matches[position] = min(fitting, key=partial(claim, episode=episode))
                taken.add(matches[position].id)
    return matches


def _overlap(alert: Alert, episode: Episode) -> bool:
    return alert.first_seen <= episode.last_seen and episode.first_seen <= alert.last_seen


def _both_go_on(alert: Alert, episode: Episode) -> bool:
    """A refit can shift an episode clear of where it was, and it is still the same trouble."""
    return not (alert.ended or episode.ended or alert.is_single_event)


# Just under a day, so that the last night's news is not told again when tonight starts early.
NEWS_LASTS = dt.timedelta(hours=23)


def is_news(happened_at: dt.datetime | None, run_started_at: dt.datetime) -> bool:
    """By the clock alone: a rerun, or a run that nobody read, does not use the news up.

    >>> night = dt.datetime.fromisoformat("2026-03-02 02:00")
    >>> [is_news(night - dt.timedelta(hours=hours), night) for hours in (0, 11, 24)]
    [True, True, False]
    """
    return happened_at is not None and happened_at > run_started_at - NEWS_LASTS
