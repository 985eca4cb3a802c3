"""One aircraft type's rotor model: it joins what the motion, outputs and vibration show."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.model_state import ModelState
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.rotors import balance, fitted, vibration
from rotorwatch.rotors.commands import is_commanded
from rotorwatch.rotors.fitted import Fitted
from rotorwatch.rotors.motion import detection
from rotorwatch.rotors.motion.known_faults import NONE, SEVERAL, UNKNOWN
from rotorwatch.rotors.persistence import Sign
from rotorwatch.rotors.references import Readings, name_of, reference_for
from rotorwatch.rotors.scorer import STATISTICS, Scorer, Verdict
from rotorwatch.rotors.signals import native_rate, prepare

FINDING_COLUMNS = ["score", "fault", "onset_s", "identified"]
Status = Literal["assessed", "lurch_only", "learning", "on_ground", "frozen", "unusable"]
"""Only the first two have a score. The second had no lurch, and its log can show nothing less."""
_FIRST_FLIGHT = "it is one of the aircraft's first flights, which later ones are compared with"
_LURCH_ONLY = (
    "it had no sudden lurch, but a damaged propeller shows only in motor outputs, a vibration "
    f"level or motion logged at {vibration.LEAST_RATE_HZ:.0f} Hz, and there is none to compare"
)

# The statistics are squares, so this asks for a change five times as large.
_UNCONFIRMED = 25.0
_WELL_FILTERED = 1.5
_NAMES_A_ROTOR = re.compile(r"(rotor|motor)[ _-]?(\d+)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Assessment:
    status: Status
    verdict: Verdict = field(default_factory=Verdict)
    statistics: pd.DataFrame | None = None
    """What ``Scorer.push`` gave; and ``balance`` and ``vibration``, where they were tested."""
    note: str | None = None
    """Why there is no verdict, or what limits it."""


class RotorModel(Fitted):
    """Made by ``training.train``."""

    def assess(self, recording: Recording) -> Assessment:
        """A flight that cannot be judged gets an empty verdict and a note, never an error."""
        signs = []
        if self.references:
            readings = Readings.of(recording, self.table, self.settings)
            reference = reference_for(self.references, recording.aircraft, recording.start)
            signs = reference.signs(readings, self.settings)
        motion = self._assess_motion(recording, signs)
        verdict = _joined(motion.verdict, signs)
        statistics = _with_signs(motion.statistics, signs)
        if verdict.fault and not motion.verdict.fault:
            note = motion.note and f"its motion was not assessed: {motion.note}"
            return Assessment("assessed", verdict, statistics, note)
        if verdict.fault is False and name_of(recording) in self.first_flights:
            return Assessment(
                "learning", Verdict(assessed_s=verdict.assessed_s), note=_FIRST_FLIGHT
            )
        if verdict.fault is False and not signs and self.rate_hz < vibration.LEAST_RATE_HZ:
            return Assessment("lurch_only", verdict, statistics, _LURCH_ONLY)
        return replace(motion, verdict=verdict, statistics=statistics)

    def _assess_motion(self, recording: Recording, signs: list[Sign]) -> Assessment:
        try:
            signals = prepare(recording, self.table, self.rate_hz, self.settings)
        except InputError as reason:
            return Assessment("unusable", note=str(reason))
        if not signals.has_flown:
            return Assessment("on_ground", note="it never left the ground")
        limits = _motion_limits(self, signs, native_rate(recording, self.table))
        scorer = Scorer(self, limits=limits, is_commanded=partial(is_commanded, recording))
        statistics = scorer.push(signals.values, signals.times_s)
        verdict, notes = scorer.verdict, []
        if signals.frozen:
            notes.append(f"{listing(signals.frozen)} froze in flight")
        if verdict.fault is None:
            needed_s = detection.least(self.windows) * self.windows.step / self.rate_hz
            notes.append(
                f"it has {verdict.assessed_s:.1f} s of usable airborne time, "
                f"and {needed_s:.1f} s are needed"
            )
        elif verdict.fault and len(self.states) > 1 and not verdict.votes:
            notes.append(
                "no steady window followed the fault, so it was not matched to a known one"
            )
        status: Status = "unusable" if verdict.fault is None else "assessed"
        if signals.frozen and not verdict.fault:
            status, verdict = "frozen", replace(verdict, score=None, fault=None)
        return Assessment(status, verdict, statistics, "; ".join(notes) or None)

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A row for each flight in ``frame``, which is laid out as a table in ``flights/``."""
        keys = [name for name in ("aircraft", "flight") if name in frame]
        groups = frame.groupby(keys, sort=False, dropna=False) if keys else [((), frame)]
        flights = (rows for _, rows in groups)
        rows = []
        for recording in map(Recording.from_frame, flights):
            found = self.assess(recording)
            answers = [getattr(found.verdict, name) for name in FINDING_COLUMNS]
            rows.append([recording.aircraft, recording.flight, *answers, found.note])
        return pd.DataFrame(rows, columns=["aircraft", "flight", *FINDING_COLUMNS, "note"])

    def state(self) -> ModelState:
        return fitted.flatten(self)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        return fitted.rebuild(cls, state.description, state.arrays)


def _motion_limits(model: Fitted, signs: Sequence[Sign], rate_hz: float) -> Floats:
    """For a recording at ``rate_hz``: the limits, widened where there is better evidence.

    A rotor cannot lose thrust unseen by the controller, so with the outputs in balance a lurch is
    a gust or the pilot. The signature finds damage by the vibration in the modelled samples, which
    thinning filters out. A slow log holds none, and its steady lean is the wind's, so only the size
    of a lurch tells.
    """
    is_weak, signature = np.zeros(len(STATISTICS), dtype=bool), STATISTICS.index("signature")
    scores = {sign.test: sign.score for sign in signs}
    is_weak[:signature] = scores.get(balance.TEST, np.inf) <= 1
    is_weak[signature] = rate_hz > model.rate_hz * _WELL_FILTERED and vibration.TEST in scores
    if model.rate_hz < vibration.LEAST_RATE_HZ:
        is_weak |= np.isin(STATISTICS, ("whiteness", "bias", "signature"))
    return model.limits * np.where(is_weak & model.settings.calibrate, _UNCONFIRMED, 1)


def _joined(motion: Verdict, signs: Sequence[Sign]) -> Verdict:
    """Any test can flag a flight. It is healthy only if its motion was assessed too."""
    shown = [sign for sign in signs if sign.score > 1]
    if motion.fault is None and not shown:
        return motion
    verdict = replace(
        motion,
        score=max([motion.score or 0, *(sign.score for sign in signs)]),
        fault=bool(motion.fault or shown),
        vibration_ratio=next((sign.size for sign in signs if sign.test == vibration.TEST), None),
    )
    if not shown:
        return verdict
    first = shown[0]
    if motion.detected_by in (None, "signature"):
        landing_s = float(first.times_s[-1])
        verdict = replace(
            verdict, onset_s=first.onset_s, detected_s=landing_s, detected_by=first.test
        )
    if not first.rotors:
        # Whatever showed it first, it is the vibration that bears the motion out.
        return replace(verdict, detected_by=first.test)
    return replace(
        verdict,
        is_sudden=motion.is_sudden or first.is_sudden,
        identified=_identified(motion.identified, first.rotors),
        rotors=first.rotors,
        rotor_position=first.position,
        extra_output=first.size,
    )


def _with_signs(statistics: pd.DataFrame | None, signs: Sequence[Sign]) -> pd.DataFrame | None:
    """A column for each sign, at the times of the motion's rows."""
    if not signs:
        return statistics
    if statistics is None or statistics.empty:
        statistics = pd.DataFrame({"time_s": signs[0].times_s} | dict.fromkeys(STATISTICS, np.nan))
    times_s, columns = statistics["time_s"].to_numpy(), {}
    for sign in signs:
        rows = sign.times_s.searchsorted(times_s, "right") - 1
        block_s = np.median(np.diff(sign.times_s))
        is_covered = (rows >= 0) & (times_s <= sign.times_s[rows] + 2 * block_s)
        columns[sign.test] = np.where(is_covered, sign.ratios[rows], np.nan)
    return statistics.assign(**columns)


def rotor_names(numbers: Sequence[int]) -> tuple[str, ...]:
    return tuple(f"rotor_{number}" for number in numbers)


def _identified(known_fault: str | None, rotors: tuple[int, ...]) -> str:
    """A labelled fault that the motion matches stands, unless it names another rotor."""
    if known_fault and known_fault not in (NONE, SEVERAL, UNKNOWN):
        named = _NAMES_A_ROTOR.fullmatch(known_fault)
        if not named or int(named[2]) in rotors:
            return known_fault
    return SEVERAL if rotors[1:] else rotor_names(rotors)[0]
