"""The channels that tell of a phase, cleaned and on one time base."""

import numpy as np
from scipy.ndimage import median_filter

from rotorwatch.core.arrays import Floats
from rotorwatch.core.recording import Channel, Recording

_MAX_GAP_S = 30


class Signals:
    """The channels at one steady rate, with NaN where they have a gap."""

    def __init__(self, recording: Recording) -> None:
        self._channels = recording.channels
        self.airframe = recording.airframe
        self.step_s = 1.0 if recording.duration_s > 600 else 0.25
        self.times = np.arange(int(recording.duration_s / self.step_s) + 1) * self.step_s
        self.used: set[str] = set()
        self.rate = self._rate_fpm()

    def _rate_fpm(self) -> Floats | None:
        """The vertical speed; and where it is missing or dead, the slope of altitude or height."""
        rate = np.full(len(self.times), np.nan)
        for name in ("vertical_speed_fpm", "altitude_ft", "height_ft"):
            is_dead = not np.nan_to_num(rate).any()
            if (is_dead or np.isnan(rate).any()) and (found := self.read(name)) is not None:
                if name != "vertical_speed_fpm":
                    found = np.diff(found, prepend=found[0]) * 60 / self.step_s
                rate = found if is_dead else np.where(np.isnan(rate), found, rate)
        return None if np.isnan(rate).all() else rate

    def read(self, name: str) -> Floats | None:
        """As ``peek``, and the channel counts as ``used``."""
        if (values := self.peek(name)) is not None:
            self.used.add(name)
        return values

    def peek(self, name: str) -> Floats | None:
        if name not in self._channels:
            return None
        channel = self._channels[name]
        values = (
            channel.held_at(self.times) if name == "on_ground" else _steady(channel, self.times)
        )
        return None if np.isnan(values).all() else values

    def samples(self, seconds: float) -> int:
        return max(1, round(seconds / self.step_s))


def _steady(channel: Channel, times: Floats) -> Floats:
    """Resampled, less any lone wild sample."""
    values = channel.values
    if len(values) > _MAX_GAP_S:
        values = median_filter(values, 3, mode="nearest")
    max_gap_s = max(_MAX_GAP_S, 2 / channel.rate_hz if channel.rate_hz else 0)
    return Channel(channel.times_s, values).resample(times, max_gap_s=max_gap_s)
