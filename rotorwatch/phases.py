"""Divides a recording into ground, climb, cruise and descent, from whichever channels it has."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.arrays import Bools, Floats, Labels, run_starts, true_runs
from rotorwatch.recording import Recording

PHASES = ("ground", "climb", "cruise", "descent")
UNKNOWN = "unknown"
PHASE_CHANNELS = (
    "on_ground",
    "height_ft",
    "altitude_ft",
    "vertical_speed_fpm",
    "airspeed_kt",
    "ground_speed_kt",
)
"""All that ``detect_phases`` reads."""


@dataclass(frozen=True)
class PhaseSegment:
    phase: str
    start_s: float
    end_s: float
    """The segment holds times from ``start_s`` up to, but not including, this."""

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


@dataclass(frozen=True)
class Phases:
    """Iterating gives the segments in time order. Time whose phase is unknown is in none."""

    segments: tuple[PhaseSegment, ...]
    channels: tuple[str, ...] = ()
    """Those that the phases were judged from."""
    reason: str | None = None
    """Why some or all of the recording has no phase; ``None`` when all of it has one."""

    def __iter__(self) -> Iterator[PhaseSegment]:
        return iter(self.segments)

    def __len__(self) -> int:
        return len(self.segments)

    def of(self, phase: str) -> list[PhaseSegment]:
        return [segment for segment in self.segments if segment.phase == phase]

    def at(self, times_s: ArrayLike) -> Labels:
        """The phase at each time, or ``UNKNOWN``."""
        times = np.asarray(times_s, dtype=float)
        phases = np.full(times.shape, UNKNOWN)
        for segment in self.segments:
            phases[(times >= segment.start_s) & (times < segment.end_s)] = segment.phase
        return phases


def detect_phases(recording: Recording) -> Phases:
    """The recording's phases, to the second."""
    times = np.arange(int(recording.duration_s) + 1.0)
    have = {
        name: recording.resample(name, times)
        for name in PHASE_CHANNELS
        if name in recording.channels
    }
    level = have.get("altitude_ft", have.get("height_ft"))
    rate = have.get("vertical_speed_fpm")
    if level is not None and len(times) > 1:
        rate = np.gradient(level) * 60
    if rate is None:
        return Phases((), reason="it has no altitude, height or vertical speed")
    rate = _mean(rate, 31)
    if "on_ground" in have:
        is_flying = have["on_ground"] < 0.5
    elif "height_ft" in have:
        is_flying = have["height_ft"] > 20
    elif "airspeed_kt" in have:
        is_flying = have["airspeed_kt"] > 45
    else:
        return Phases((), reason="no channel tells the ground from level flight")
    codes = np.where(is_flying, np.select([rate > 250, rate < -250], [1, 3], 2), 0)
    starts = run_starts(codes)
    ends = np.r_[starts[1:], len(times)]
    segments = (PhaseSegment(PHASES[codes[a]], float(a), float(b)) for a, b in zip(starts, ends))
    return Phases(tuple(segments), tuple(have))


def _mean(values: Floats, width: int) -> Floats:
    return np.convolve(np.pad(values, width // 2, mode="edge"), np.ones(width) / width, "valid")
