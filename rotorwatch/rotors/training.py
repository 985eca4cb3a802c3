"""The baseline phase: from labelled recordings to a ``RotorModel``."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import median_low

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.errors import InputError
from rotorwatch.core.recording import Recording
from rotorwatch.core.wording import count, listing
from rotorwatch.rotors.detection import Detector
from rotorwatch.rotors.identification import HEALTHY, NONE, SEVERAL, UNKNOWN, State
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.model import RotorModel
from rotorwatch.rotors.resemblance import longest_streak
from rotorwatch.rotors.scorer import Scorer
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import (
    RATE_TOLERANCE,
    Signals,
    as_modelled,
    native_rate,
    prepare,
    unbroken,
)
from rotorwatch.rotors.windows import Windows, whole_windows

_DOUBTFUL_RATIO = 4.0


@dataclass(frozen=True)
class _Flight:
    name: str
    signals: Signals
    modelled: Floats


def train(
    labelled: Iterable[tuple[Recording, str]],
    table: RotorsTable | None = None,
    settings: Settings | None = None,
) -> RotorModel:
    """Fit on recordings that are each labelled ``healthy`` or with a fault's name.

    A flight or a fault that cannot be used is left out, and the model's ``notes`` say why.
    Raises ``InputError`` if no healthy baseline can be fitted.
    """
    table, settings, labelled = table or RotorsTable(), settings or Settings(), list(labelled)
    rate_hz = _common_rate([each for each, label in labelled if label == HEALTHY], table, settings)
    windows = Windows.of(settings, rate_hz)
    notes: list[str] = []
    flights: dict[str, list[_Flight]] = defaultdict(list)
    for recording, label in labelled:
        name = f"{recording.aircraft} {recording.flight}".strip() or "a flight"
        try:
            flight = _prepared(name, recording, label, table, rate_hz, settings)
        except InputError as reason:
            notes.append(f"{name} is labelled {label} but was not learned from: {reason}")
        else:
            flights[label].append(flight)
    if not (healthy := flights.pop(HEALTHY, None)):
        raise InputError(f"no flight labelled healthy can be used: {listing(notes, 2)}")

    values = [flight.modelled for flight in healthy]
    try:
        states = {HEALTHY: State.fit(values, windows, settings)}
        baseline = states[HEALTHY].hypotheses[settings.detect_with].baseline
        detector = Detector.fit(values, baseline, windows, settings)
    except ValueError as error:
        raise InputError(f"the flights labelled healthy give no model: {error}") from error
    detecting = RotorModel(table, settings, rate_hz, detector, dict(states))
    for fault, examples in sorted(flights.items()):
        try:
            states[fault] = State.fit(_steady_parts(examples, detecting, notes), windows, settings)
        except ValueError as error:
            notes.append(f"{fault} cannot be identified: {error}")
    streak = 0
    if len(states) > 1:
        streak = longest_streak(states, values, windows, settings.decisive_odds, settings.max_order)
    notes += _doubts(healthy, detector)
    return replace(detecting, states=states, healthy_streak=streak, notes=tuple(notes))


def _common_rate(healthy: list[Recording], table: RotorsTable, settings: Settings) -> float:
    rates, reasons = [], []
    for recording in healthy:
        try:
            rates.append(native_rate(recording, table))
        except InputError as reason:
            reasons.append(f"{recording.flight}: {reason}")
    if not healthy:
        raise InputError("no flight is labelled healthy")
    if not rates:
        raise InputError(f"no flight labelled healthy can be used: {listing(reasons, 2)}")
    rate = float(f"{median_low(rates):.3g}")
    return rate if rate <= settings.max_rate_hz * RATE_TOLERANCE else settings.max_rate_hz


def _prepared(
    name: str,
    recording: Recording,
    label: str,
    table: RotorsTable,
    rate_hz: float,
    settings: Settings,
) -> _Flight:
    if label in (NONE, SEVERAL, UNKNOWN):
        raise InputError("that word is kept for answers; use healthy or a fault's name")
    signals = prepare(recording, table, rate_hz, settings)
    modelled, windows = as_modelled(signals.values, table.turns), Windows.of(settings, rate_hz)
    start_up = settings.max_order + windows.block
    if sum(max(len(each) - start_up, 0) for each in unbroken(modelled)) < 6 * windows.block:
        frozen = f" ({listing(signals.frozen)} froze)" if signals.frozen else ""
        raise InputError(f"it has too little usable airborne time{frozen}")
    return _Flight(name, signals, modelled)


def _steady_parts(flights: list[_Flight], model: RotorModel, notes: list[str]) -> list[Floats]:
    """What follows each flight's transient. A label does not say when the fault began."""
    windows, parts, unseen = model.windows, [], []
    for flight in flights:
        scorer = Scorer(model)
        scorer.push(flight.signals.values, flight.signals.times_s)
        verdict = scorer.verdict
        present = np.flatnonzero(np.isfinite(flight.modelled[:, 0]))
        start = int(np.searchsorted(flight.signals.times_s, verdict.onset_s or 0.0))
        if start > present[0] + windows.detection + windows.block or verdict.is_sudden:
            start += min(windows.settle, (present[-1] - start) // 2)
        if not verdict.fault:
            unseen.append(flight.name)
        if len(whole_windows(part := flight.modelled[start:], windows, model.settings.max_order)):
            parts.append(part)
    if unseen:
        notes.append(f"no fault was detected in {listing(unseen)}, though labelled with one")
    if not parts:
        seconds = windows.identification / model.rate_hz
        raise ValueError(f"none of its flights has an unbroken {seconds:.0f} s of steady state")
    return parts


def _doubts(healthy: list[_Flight], detector: Detector) -> list[str]:
    if len(healthy) < MIN_PARTS:
        return [
            f"the baseline rests on {count(len(healthy), 'healthy flight')}, which cannot show "
            f"how sound flights differ; label at least {MIN_PARTS}"
        ]
    sudden = detector.held_out_peaks[:, :-1]
    is_odd = (sudden > _DOUBTFUL_RATIO * np.sort(sudden, axis=0)[-2]).any(axis=1)
    return [
        f"{healthy[at].name} is labelled healthy but is unlike the other healthy flights, and "
        "raises the limits; check its label"
        for at in np.flatnonzero(is_odd)
    ]
