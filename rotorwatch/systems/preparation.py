"""From a recording to a system's readings in each phase: interpolation and segmentation."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.signals.phases import detect_phases
from rotorwatch.systems.declaration import System
from rotorwatch.systems.settings import Settings
from rotorwatch.systems.windows import Segments

MAX_VALUES = 20_000_000
"""In one flight, once interpolated."""
_BRIDGED_SAMPLES = 3  # a moment further than this from every sample of a channel is left out
MIN_CHANNEL_COVER = 0.8


class Status(StrEnum):
    """Only a flight that is ``OK`` has a verdict."""

    OK = "ok"
    LEARNING = "learning"
    MISSING_CHANNEL = "missing_channel"
    MISSING_PHASE = "missing_phase"
    FROZEN_CHANNEL = "frozen_channel"
    TOO_SHORT = "too_short"
    TOO_LONG = "too_long"
    FAILED = "failed"


@dataclass(frozen=True)
class Unusable:
    status: Status
    detail: str


NOT_FLOWN = Unusable(Status.MISSING_PHASE, "the aircraft does not fly in this recording")


def still_learning(sound: int, needed: int) -> Unusable:
    return Unusable(Status.LEARNING, f"{sound} of the {needed} healthy flights needed to train")


@dataclass(frozen=True)
class Layout:
    """All that decides a model's input. A model is of no use under another layout."""

    system: System
    window: int
    recombination: str

    @classmethod
    def of(cls, system: System, settings: Settings) -> Self:
        nearest = {
            name: how for name, how in sorted(system.interpolation.items()) if how != "linear"
        }
        essence = system.model_copy(update={"components": [], "interpolation": nearest})
        return cls(essence, settings.window, settings.recombination)

    def prepare(self, recording: Recording) -> Segments | Unusable:
        """Each phase's readings, with its stretches joined in time order."""
        timed = self.prepare_timed(recording)
        return timed if isinstance(timed, Unusable) else tuple(part[:, 1:] for part in timed)

    def prepare_timed(self, recording: Recording) -> Segments | Unusable:
        """The same, after a first column of times."""
        system = self.system
        if absent := [name for name in system.channels if name not in recording.channels]:
            return Unusable(Status.MISSING_CHANNEL, f"the recording has no {listing(absent)}")
        # Only the system's channels count, so the result is the same whichever others were read.
        ends = [recording.channels[name].times_s[[0, -1]] for name in system.channels]
        samples = int((np.max(ends) - np.min(ends)) * system.rate_hz + 1e-6) + 1
        if samples * len(system.channels) > MAX_VALUES:
            detail = f"the recording has over {MAX_VALUES:,} values at {system.rate_hz:g} Hz"
            return Unusable(Status.TOO_LONG, detail)
        times = np.min(ends) + np.arange(samples) / system.rate_hz
        readings = np.column_stack(
            [self._interpolate(recording, c, times) for c in system.channels]
        )
        is_known = np.isfinite(readings)
        cover = is_known.sum(axis=0) / max(is_known.any(axis=1).sum(), 1)
        if cover.min() < MIN_CHANNEL_COVER:
            name = system.channels[cover.argmin()]
            detail = f"{name} has readings for only {cover.min():.0%} of the recording"
            return Unusable(Status.MISSING_CHANNEL, detail)
        is_complete = is_known.all(axis=1)
        return self._segment(recording, np.column_stack([times, readings])[is_complete])

    def _interpolate(self, recording: Recording, name: str, times: Floats) -> Floats:
        channel = recording.channels[name]
        reach_s = _BRIDGED_SAMPLES / min(channel.rate_hz or np.inf, self.system.rate_hz)
        how = self.system.interpolation.get(name, "linear")
        return channel.resample(times, how, max_gap_s=reach_s)

    def _segment(self, recording: Recording, readings: Floats) -> Segments | Unusable:
        needed = f"{self.window / self.system.rate_hz:g} s"
        if not self.system.phases:
            if len(readings) < self.window:
                return Unusable(Status.TOO_SHORT, f"the recording has under {needed} of readings")
            return (readings,)
        phases = detect_phases(recording)
        labels = phases.at(readings[:, 0])
        segments = {phase: readings[labels == phase] for phase in self.system.phases}
        if short := [phase for phase, values in segments.items() if len(values) < self.window]:
            why = f" ({phases.reason})" if phases.reason else ""
            detail = f"the recording has under {needed} of {listing(short)}{why}"
            return Unusable(Status.MISSING_PHASE, detail)
        kept = min(map(len, segments.values())) if self.recombination == "shortest" else None
        return tuple(values[:kept] for values in segments.values())


def frozen_channels(flight: Segments) -> list[int]:
    """The positions of the channels that hold one value throughout."""
    is_steady = [(values == flight[0][0]).all(axis=0) for values in flight]
    return np.flatnonzero(np.all(is_steady, axis=0)).tolist()
