"""Matches tonight's episodes to the alerts already raised, so that ids and decisions survive."""

import datetime as dt
import itertools
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from rotorwatch.alerts.episodes import Episode, Key, key_of
from rotorwatch.settings.sections import AlertSettings

WITHDRAWN, MERGED = "withdrawn", "merged"
_MAX_FINDINGS_SHOWN = 6


@dataclass(frozen=True)
class Alert:
    id: int
    aircraft: str
    subject: str
    cause: str
    level: str
    first_seen: dt.datetime
    last_seen: dt.datetime
    ended: str | None
    """``cleared`` or ``maintained``; ``withdrawn`` by reprocessing; ``merged`` into another."""
    severity: float
    reason: str
    advice: str
    evidence: str
    analyses: str
    is_single_event: bool
    needs_decision: bool
    """A red alert stays on the list though it goes quiet: a broken part can run smoothly."""
    raised_at: dt.datetime
    worsened_at: dt.datetime | None
    ended_at: dt.datetime | None
    overruled_decision: int
    run_id: str
    findings: str
    """JSON of the findings, with their charts, while the alert needs someone."""
    parts: str | None = None
    """JSON of each component and indicator that it covers, the likeliest source first."""
    warned_at: dt.datetime | None = None
    """The time of the data that first gave grounds for it."""

    @property
    def keys(self) -> set[Key]:
        subjects = {self.subject, *(subject for subject, _ in json.loads(self.parts or "[]"))}
        return {key_of(self.aircraft, subject, self.cause) for subject in subjects}


@dataclass(frozen=True)
class Decision:
    """The latest decision on an alert, and how the alert stood when it was made."""

    sequence: int
    level: str
    severity: float
    state: str = ""


@dataclass(frozen=True)
class Reconciler:
    run_id: str
    now: dt.datetime
    decisions: Mapping[int, Decision]
    settings: AlertSettings

    def reconcile(self, stored: Sequence[Alert], episodes: Sequence[Episode]) -> list[Alert]:
        """Every alert there has been, brought up to date."""
        by_key: dict[Key, list[Alert]] = defaultdict(list)
        for alert in stored:
            if alert.ended != MERGED:
                for key in alert.keys:
                    by_key[key].append(alert)
        matches = self._match(by_key, episodes)
        last_id = max([*(alert.id for alert in stored), *self.decisions], default=0)
        new_ids = itertools.count(last_id + 1)
        alerts, tonight = {}, defaultdict(list)
        for position in sorted(range(len(episodes)), key=lambda at: episodes[at].first_seen):
            episode, earlier = episodes[position], matches.get(position)
            alert = self._updated(earlier.id if earlier else next(new_ids), episode, earlier)
            alerts[alert.id] = alert
            for key in episode.keys:
                tonight[key].append(alert.id)
        for alert in stored:
            if alert.id not in alerts:
                others = (alerts[other] for key in sorted(alert.keys) for other in tonight[key])
                heir = next((other for other in others if _overlap(alert, other)), None)
                alerts[alert.id] = self._without_episode(alert, is_merged=heir is not None)
                if heir and heir.ended != "maintained" and self._is_owed_a_decision(alert):
                    alerts[heir.id] = replace(heir, needs_decision=True)
        return sorted(alerts.values(), key=lambda alert: alert.id)

    def _match(
        self, stored: Mapping[Key, list[Alert]], episodes: Sequence[Episode]
    ) -> dict[int, Alert]:
        """Episode's position to alert. The newest episode chooses first, and takes a live alert.

        Of several that become one, it takes one that somebody is working on, and last a closed one.
        """

        def claim(alert: Alert, episode: Episode) -> tuple[bool, int, bool, int]:
            standing = {"closed": 2, "acknowledged": 0, "watching": 0}.get(
                standing_decision(alert, self.decisions), 1
            )
            is_other = key_of(alert.aircraft, alert.subject, alert.cause) != episode.key
            return alert.ended is not None, standing, is_other, alert.id

        matches: dict[int, Alert] = {}
        taken: set[int] = set()
        newest_first = sorted(
            range(len(episodes)), key=lambda at: episodes[at].last_seen, reverse=True
        )
        # When an alert splits, its id stays with its own subject.
        for is_same, is_own in itertools.product((_overlap, _both_go_on), (True, False)):
            for position in (at for at in newest_first if at not in matches):
                episode = episodes[position]
                fitting = [
                    alert
                    for key in episode.keys
                    for alert in stored.get(key, ())
                    if alert.id not in taken
                    and is_same(alert, episode)
                    and (not is_own or key == key_of(alert.aircraft, alert.subject, alert.cause))
                ]
                if fitting:
                    matches[position] = min(fitting, key=partial(claim, episode=episode))
                    taken.add(matches[position].id)
        return matches

    def _is_owed_a_decision(self, alert: Alert) -> bool:
        return alert.needs_decision and standing_decision(alert, self.decisions) != "closed"

    def _updated(self, alert_id: int, episode: Episode, earlier: Alert | None) -> Alert:
        lead, current = episode.lead, episode.current
        recently = self.now - dt.timedelta(days=self.settings.stale_after_days)
        is_fresh_red = episode.level == "red" and (
            not episode.ended or (earlier is None and episode.last_seen >= recently)
        )
        needs_decision = episode.ended != "maintained" and (
            is_fresh_red or bool(earlier and earlier.needs_decision)
        )
        own = [
            finding
            for finding in current
            if key_of(finding.aircraft, finding.subject, finding.cause) == episode.key
        ]
        gravest = next(finding for finding in current if finding.level == episode.level)
        reasons = list(dict.fromkeys(finding.reason for finding in own))[:3]
        if gravest not in own:
            reasons.append(f"On {gravest.subject}: {gravest.reason}")
        evidence = {label: text for f in reversed(own) for label, text in f.evidence.items()}
        shown = current[:_MAX_FINDINGS_SHOWN] if needs_decision or not episode.ended else []
        alert = Alert(
            id=alert_id,
            aircraft=lead.aircraft,
            subject=lead.subject,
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
            needs_decision=needs_decision,
            raised_at=earlier.raised_at if earlier else self.now,
            worsened_at=earlier.worsened_at if earlier else None,
            ended_at=self._ended_at(episode, earlier),
            overruled_decision=earlier.overruled_decision if earlier else 0,
            run_id=self.run_id,
            findings="[" + ",".join(finding.model_dump_json() for finding in shown) + "]",
            parts=json.dumps(episode.parts, ensure_ascii=False),
            warned_at=episode.raised_at,
        )
        return self._with_worsening(alert, earlier) if earlier else alert

    def _ended_at(self, episode: Episode, earlier: Alert | None) -> dt.datetime | None:
        """When we saw it end. Unset for one that was over before we first saw it."""
        if not episode.ended or earlier is None:
            return None
        return earlier.ended_at if earlier.ended else self.now

    def _with_worsening(self, alert: Alert, earlier: Alert) -> Alert:
        if alert.ended and not alert.needs_decision:
            return alert
        decision = self.decisions.get(alert.id)
        if decision and decision.sequence > alert.overruled_decision:
            has_grown = alert.severity >= self.settings.comes_back_at * max(decision.severity, 1)
            has_returned = bool(earlier.ended) and not alert.ended
            # What spreads to another part may be a second fault, which must not pass as decided.
            has_spread = bool(earlier.parts and not alert.ended and alert.keys - earlier.keys)
            if (
                has_grown
                or has_returned
                or has_spread
                or (decision.level, alert.level) == ("amber", "red")
            ):
                return replace(alert, overruled_decision=decision.sequence, worsened_at=self.now)
        elif (earlier.level, alert.level) == ("amber", "red") or (
            earlier.ended and not alert.ended
        ):
            return replace(alert, worsened_at=self.now)
        return alert

    def _without_episode(self, alert: Alert, *, is_merged: bool) -> Alert:
        if is_merged:
            ended_at = alert.ended_at if alert.ended else self.now
            return replace(
                alert, ended=MERGED, ended_at=ended_at, needs_decision=False, findings="[]"
            )
        if alert.ended:
            return alert
        findings = alert.findings if alert.needs_decision else "[]"
        return replace(alert, ended=WITHDRAWN, ended_at=self.now, findings=findings)


def standing_decision(alert: Alert, decisions: Mapping[int, Decision]) -> str:
    """The state that somebody chose, unless the alert has worsened since."""
    decision = decisions.get(alert.id)
    return decision.state if decision and decision.sequence > alert.overruled_decision else ""


def _overlap(alert: Alert, episode: Episode | Alert) -> bool:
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
