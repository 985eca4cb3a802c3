"""Joins what the motion shows with what the motor outputs and the vibration do."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.rotors import balance, vibration
from rotorwatch.rotors.fitted import Fitted
from rotorwatch.rotors.motion.known_faults import NONE, SEVERAL, UNKNOWN
from rotorwatch.rotors.persistence import Sign
from rotorwatch.rotors.scorer import STATISTICS, Verdict

# The statistics are squares, so this asks for a change five times as large.
_UNCONFIRMED = 25.0
_WELL_FILTERED = 1.5
_NAMES_A_ROTOR = re.compile(r"(rotor|motor)[ _-]?(\d+)", re.IGNORECASE)


def motion_limits(model: Fitted, signs: Sequence[Sign], rate_hz: float) -> Floats:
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


def joined(motion: Verdict, signs: Sequence[Sign]) -> Verdict:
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


def with_signs(statistics: pd.DataFrame | None, signs: Sequence[Sign]) -> pd.DataFrame | None:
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
