"""Gathers findings into episodes: one for each stretch of trouble on a subject."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.outcome import Finding, Level

Key = tuple[str, str, str]
"""Aircraft, subject and cause. A sensor's fault is never merged with its component's."""


def key_of(aircraft: str, subject: str, cause: str) -> Key:
    return aircraft, subject.casefold(), cause


@dataclass(frozen=True)
class Sourced:
    analysis: str
    finding: Finding


@dataclass(frozen=True)
class Episode:
    members: tuple[Sourced, ...]
    """The one that says most comes first: still showing, a named defect, red, the most severe."""
    assembly: str | None = None
    """The gearbox or declared assembly that its subjects are in."""
    remark: str = ""
    """What it has in common with others."""

    @property
    def lead(self) -> Finding:
        return self.members[0].finding

    @property
    def key(self) -> Key:
        return key_of(self.lead.aircraft, self.lead.subject, self.lead.cause)

    @cached_property
    def keys(self) -> list[Key]:
        """Of all its subjects, the lead's first."""
        findings = (member.finding for member in self.members)
        return list(dict.fromkeys(key_of(f.aircraft, f.subject, f.cause) for f in findings))

    @cached_property
    def first_seen(self) -> dt.datetime:
        return min(member.finding.first_seen for member in self.members)

    @cached_property
    def last_seen(self) -> dt.datetime:
        return max(member.finding.last_seen for member in self.members)

    @cached_property
    def current(self) -> list[Finding]:
        """The findings that speak for it: those still showing, or all once it has ended."""
        return [m.finding for m in self.members if bool(m.finding.ended) == bool(self.lead.ended)]

    @property
    def level(self) -> Level:
        return "red" if any(finding.level == "red" for finding in self.current) else "amber"

    @property
    def end(self) -> dt.datetime:
        return max(_end(member.finding) for member in self.members)

    @property
    def raised_at(self) -> dt.datetime:
        return min(finding.raised_at or finding.first_seen for finding in self.current)

    @property
    def parts(self) -> list[tuple[str, str | None]]:
        """Each subject and indicator that it covers, the likeliest source first."""
        findings = (member.finding for member in self.members)
        pairs = [(f.subject, name) for f in findings for name in [*f.indicators, None]]
        named = [pair for pair in pairs if pair[1]]
        # Each subject's best indicator first, so that the top ranks are different subjects.
        best = dict(reversed(named))
        return list(dict.fromkeys([*((each, best.get(each)) for each, _ in pairs), *named]))

    @property
    def ended(self) -> str | None:
        if not self.lead.ended:
            return None
        return max(self.current, key=lambda finding: finding.last_seen).ended


def gather(findings: Iterable[Sourced]) -> list[Episode]:
    """Findings on one subject that overlap in time are one episode, whichever analysis's."""
    by_subject = defaultdict(list)
    for sourced in findings:
        finding = sourced.finding
        by_subject[key_of(finding.aircraft, finding.subject, finding.cause)].append(sourced)
    groups: list[list[Sourced]] = []
    for _, same_subject in sorted(by_subject.items()):
        end = None
        for sourced in sorted(same_subject, key=lambda item: item.finding.first_seen):
            if end is None or sourced.finding.first_seen > end:
                groups.append([])
            groups[-1].append(sourced)
            end = max(end or sourced.finding.first_seen, _end(sourced.finding))
    return [Episode(tuple(sorted(group, key=_importance))) for group in groups]


def _end(finding: Finding) -> dt.datetime:
    return finding.last_seen if finding.ended or finding.is_single_event else END_OF_TIME


def _importance(sourced: Sourced) -> tuple[bool, bool, bool, float]:
    finding = sourced.finding
    return bool(finding.ended), not finding.names_defect, finding.level != "red", -finding.severity
