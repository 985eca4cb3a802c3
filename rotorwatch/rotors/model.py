"""All that is known of one aircraft type's rotors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from rotorwatch.arrays import Floats, Ints
from rotorwatch.errors import InputError
from rotorwatch.model_state import ModelState
from rotorwatch.recording import Recording
from rotorwatch.rotors import identification, packing, signature
from rotorwatch.rotors.detection import Detector
from rotorwatch.rotors.identification import Answer, State
from rotorwatch.rotors.resemblance import streak_limit
from rotorwatch.rotors.scorer import Scorer, Verdict
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import prepare
from rotorwatch.rotors.windows import Windows
from rotorwatch.wording import listing

FINDING_COLUMNS = ["score", "fault", "onset_s", "identified"]
Status = Literal["assessed", "on_ground", "frozen", "unusable"]
"""Only an assessed flight has a score."""


@dataclass(frozen=True, eq=False)
class Assessment:
    status: Status
    verdict: Verdict = field(default_factory=Verdict)
    statistics: pd.DataFrame | None = None
    """What ``Scorer.push`` gave."""
    note: str | None = None
    """Why there is no verdict, or what limits it."""


@dataclass(frozen=True, eq=False)
class RotorModel:
    """Made by ``training.train``."""

    table: RotorsTable
    settings: Settings
    rate_hz: float
    detector: Detector
    states: dict[str, State]
    """The healthy state, then each known fault."""
    healthy_streak: int = 0
    """The most windows in a row of a healthy flight that looked like a known fault."""
    notes: tuple[str, ...] = ()
    """What an analyst should know of the labelled flights."""
    source: str = ""
    """A digest of what it was fitted from, for whoever decides when to refit."""

    @cached_property
    def windows(self) -> Windows:
        return Windows.of(self.settings, self.rate_hz)

    @property
    def limits(self) -> Floats:
        """For each of ``scorer.STATISTICS``."""
        return np.append(self.detector.limits, streak_limit(self.windows, self.healthy_streak))

    @property
    def method(self) -> str:
        """The method whose answer is the verdict's."""
        chosen = self.settings.identify_by
        return chosen if chosen == "likelihood" else f"vector {chosen}"

    def identify(self, values: Floats, ends: Ints) -> dict[str, list[Answer]]:
        """Every method's answer for each window of modelled samples."""
        odds, states, windows = self.settings.decisive_odds, self.states, self.windows
        return {
            "likelihood": identification.by_likelihood(states, values, ends, windows, odds)
        } | identification.by_tests(states, self.table.channels, values, ends, windows)

    def assess(self, recording: Recording) -> Assessment:
        """A flight that cannot be judged gets an empty verdict and a note, never an error."""
        try:
            signals = prepare(recording, self.table, self.rate_hz, self.settings)
        except InputError as reason:
            return Assessment("unusable", note=str(reason))
        if not signals.has_flown:
            return Assessment("on_ground", note="it never left the ground")
        scorer = Scorer(self)
        statistics = scorer.push(signals.values, signals.times_s)
        verdict, notes = scorer.verdict, []
        if signals.frozen:
            notes.append(f"{listing(signals.frozen)} froze in flight")
        if verdict.fault is None:
            needed_s = signature.least(self.windows) * self.windows.step / self.rate_hz
            notes.append(
                f"it has {verdict.assessed_s:.1f} s of usable airborne time, "
                f"and {needed_s:.1f} s are needed"
            )
        elif verdict.fault and len(self.states) > 1 and not verdict.votes:
            notes.append("no steady window followed the fault, so it was not identified")
        status: Status = "unusable" if verdict.fault is None else "assessed"
        if signals.frozen and not verdict.fault:
            status, verdict = "frozen", replace(verdict, score=None, fault=None)
        return Assessment(status, verdict, statistics, "; ".join(notes) or None)

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A row for each flight in ``frame``, which is laid out as a table in ``flights/``."""
        keys = [name for name in ("aircraft", "flight") if name in frame]
        flights = [rows for _, rows in frame.groupby(keys, sort=False)] if keys else [frame]
        rows = []
        for recording in map(Recording.from_frame, flights):
            found = self.assess(recording)
            answers = [getattr(found.verdict, name) for name in FINDING_COLUMNS]
            rows.append([recording.aircraft, recording.flight, *answers, found.note])
        return pd.DataFrame(rows, columns=["aircraft", "flight", *FINDING_COLUMNS, "note"])

    def state(self) -> ModelState:
        state = ModelState({})
        state.description.update(packing.flatten(self, state.arrays))
        return state

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        return packing.rebuild(cls, state.description, state.arrays)
