"""The episodes of one series that has a rule of its own, counted in that series' readings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Bools, Ints
from rotorwatch.core.outcome import Ending
from rotorwatch.signals.episodes import find_episodes
from rotorwatch.thresholds.alerting.episodes import is_renewed_since
from rotorwatch.thresholds.alerting.evidence import Evidence


@dataclass(frozen=True)
class Spell:
    aircraft: str
    places: Ints
    """Among the readings, those that show it."""
    read: Ints
    """The operations on which its part was read, in this baseline."""
    ended: Ending


def spells(
    evidence: Evidence, read: Ints, is_shown: Bools, quiet: int, is_wanted: Bools | None = None
) -> Iterator[Spell]:
    """``read`` is the operations that have a reading, and the masks have a place for each."""
    acquisitions, starts = evidence.history.acquisitions, evidence.history.installation_starts
    stops, firsts = np.append(starts[1:], len(acquisitions.starts)), read.searchsorted(starts)
    ends, names = np.append(firsts[1:], len(read)), list(acquisitions.spans)
    renewed_at = np.repeat(ends, ends - firsts)
    for found in find_episodes(is_shown, quiet, renewed_at=renewed_at, is_wanted=is_wanted):
        part = firsts.searchsorted(found.rows[0], "right") - 1
        aircraft, stop = names[acquisitions.aircraft_of[starts[part]]], int(stops[part])
        ended: Ending = "cleared" if found.ended == "cleared" else None
        is_fitted = stop == acquisitions.spans[aircraft].stop
        if not ended and (not is_fitted or is_renewed_since(evidence, aircraft, stop - 1)):
            ended = "maintained"
        yield Spell(aircraft, found.rows, read[firsts[part] : ends[part]], ended)
