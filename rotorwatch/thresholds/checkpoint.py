"""What a whole refit leaves behind, so that the next nights need judge only what is new.

Between refits a large fleet's kept models judge each aircraft's recent operations, starting far
enough back for the moving averages to have forgotten where they began.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable
from itertools import filterfalse
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from rotorwatch.core.arrays import Bools
from rotorwatch.core.digests import digest_of
from rotorwatch.core.history import FAULT_EVENTS, RENEWING_EVENTS, ComponentHistory, records_of
from rotorwatch.core.outcome import Finding, Time
from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.thresholds.conditioned.shapes import GROWTH_WINDOWS
from rotorwatch.thresholds.evidence import Carried, Evidence
from rotorwatch.thresholds.exceedances import carried_before, is_exceedance
from rotorwatch.thresholds.metrics import Columns
from rotorwatch.thresholds.settings import Settings

_RUN_UP_MEMORIES = 8


class Marks(BaseModel):
    """Times in one aircraft's history of one component."""

    run_up: Time
    """Judging starts here."""
    episodes: Time
    """Findings that ended before this stand; later ones are worked out anew."""
    unsettled: Time
    """Verdicts from here on are replaced."""
    newest: Time
    carried: dict[str, Carried] = {}
    """By indicator, an exceedance that began before ``episodes`` and went on after."""


class ComponentCheckpoint(BaseModel):
    type: str
    component: str
    digest: str
    marks: dict[str, Marks]
    """By aircraft."""
    series: dict[str, Columns] = {}
    """By method: its table of series, counting only the settled operations."""

    @classmethod
    def of(
        cls,
        evidence: Evidence,
        findings: Iterable[Finding],
        settings: Settings,
        episodes: EpisodeSettings,
    ) -> Self:
        unsettled = settings.smoothing_radius + 1
        run_up = max(
            _RUN_UP_MEMORIES * int(settings.memory_operations),
            2 * settings.baseline_operations,
            settings.warm_up_operations,
            GROWTH_WINDOWS[-1],
        )
        history, by_aircraft = evidence.history, defaultdict(list)
        for finding in sorted(findings, key=lambda finding: finding.last_seen, reverse=True):
            by_aircraft[finding.aircraft].append(finding)
        marks, crossing = {}, []
        for aircraft, span in history.acquisitions.spans.items():
            times = history.acquisitions.operation_times[span]
            boundary = times[
                max(len(times) - max(GROWTH_WINDOWS[1] + episodes.quiet_operations, unsettled), 0)
            ]
            # A part may be past a limit all its life, and that must not mean reading it all again.
            passed = list(filter(is_exceedance, by_aircraft[aircraft]))
            boundary = min([boundary, *(np.datetime64(f.last_seen) for f in passed if not f.ended)])
            for finding in filterfalse(is_exceedance, by_aircraft[aircraft]):
                first, last, edge = times.searchsorted(
                    np.array([finding.first_seen, finding.last_seen, boundary], times.dtype)
                )
                # What has only paused may yet go on.
                pause = max(episodes.pause_operations, last - first) * (finding.ended == "cleared")
                if not finding.ended or last + pause >= edge:
                    began = finding.course.times[0] if finding.course else finding.first_seen
                    boundary = min(boundary, np.datetime64(began))
            marks[aircraft] = Marks(
                run_up=times[max(int(np.searchsorted(times, boundary)) - run_up, 0)],
                episodes=boundary.astype("datetime64[us]").item(),
                unsettled=times[max(len(times) - unsettled, 0)],
                newest=times[-1],
            )
            start = marks[aircraft].episodes
            crossing += [(f, boundary) for f in passed if f.first_seen < start <= f.last_seen]
        for finding, carried in carried_before(evidence, crossing):
            marks[finding.aircraft].carried[finding.indicators[0]] = carried
        digest = _digest(history, evidence.events)
        return cls(type=history.type, component=history.component, digest=digest, marks=marks)

    @property
    def carried(self) -> dict[tuple[str, str], Carried]:
        return {
            (aircraft, indicator): carried
            for aircraft, marks in self.marks.items()
            for indicator, carried in marks.carried.items()
        }

    def fits(self, recent: ComponentHistory, events: pd.DataFrame) -> bool:
        """Whether only new operations have come, and none that a known fault's window takes in."""
        if _digest(recent, events) != self.digest or self.marks.keys() - recent.acquisitions.spans:
            return False
        for fault in records_of(events, FAULT_EVENTS):
            aircraft, time = fault["aircraft"], fault["timestamp"]
            times = recent.acquisitions.operation_times[recent.acquisitions.spans[aircraft]]
            if ((times > np.datetime64(self.marks[aircraft].newest)) & (times <= time)).any():
                return False
        return True

    def is_unsettled(self, history: ComponentHistory) -> Bools:
        """For each operation. All of a new aircraft's are."""
        acquisitions = history.acquisitions
        marks = (self.marks.get(aircraft) for aircraft in acquisitions.spans)
        since = np.array([own.unsettled if own else None for own in marks], "datetime64[us]")
        return ~(acquisitions.operation_times < since[acquisitions.aircraft_of])

    def stands(self, finding: Finding) -> bool:
        """Whether a finding on this component was over before the part that is judged anew."""
        marks = self.marks.get(finding.aircraft)
        return bool(marks and finding.ended and finding.last_seen < marks.episodes)


class Checkpoint(BaseModel):
    digest: str
    """Of the settings, and of the input that was there at the refit."""
    last_file_id: int
    values: int
    keys: list[tuple[str, str]]
    """Every type and component at the refit."""
    components: list[ComponentCheckpoint]
    """Those that can go on from it."""
    findings: list[Finding] = []
    """Those of the refit that were over before the part that is judged anew."""
    derived: dict[str, int] = {}
    """By component, a digest of the values up to the refit that came from vibration or logs."""
    recordings: int = 0
    """A digest of the recordings that may have given those operations their flight state."""

    def earliest(self, mark: str) -> dict[str, dt.datetime]:
        return self._across_components(mark, min)

    def latest(self, mark: str) -> dict[str, dt.datetime]:
        return self._across_components(mark, max)

    def _across_components(self, mark: str, choose: Any) -> dict[str, dt.datetime]:
        times: dict[str, dt.datetime] = {}
        for component in self.components:
            for aircraft, marks in component.marks.items():
                times[aircraft] = choose(
                    getattr(marks, mark), times.get(aircraft, getattr(marks, mark))
                )
        return times


def _digest(history: ComponentHistory, events: pd.DataFrame) -> str:
    renewals = [
        [str(each[name]) for name in ("aircraft", "timestamp", "event", "onset")]
        for each in records_of(events, RENEWING_EVENTS)
    ]
    return digest_of(history.indicators, history.limits, history.limit_levels, renewals)
