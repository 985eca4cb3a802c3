"""The channels that tell of a takeoff, cleaned and on one time base."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from rotorwatch.core.arrays import MAD_TO_SD, Bools, Floats, joined
from rotorwatch.core.recording import Channel, Recording

RATE_HZ = 2
MAX_INTERVAL_S = 5
"""A channel that is sampled more slowly than this cannot show a takeoff."""
MAX_GAP_S = 10
"""Shorter gaps in a channel are bridged."""
_BREAK_S = 120
_MIN_SAMPLES = 8

CHANNELS = (
    "on_ground", "height_ft", "altitude_ft", "vertical_speed_fpm", "airspeed_kt",
    "ground_speed_kt", "collective_pct",
)  # fmt: skip
"""Any one of these may show a takeoff."""
READ_CHANNELS = (*CHANNELS, "pitch_deg")


def steps(seconds: float) -> int:
    return round(seconds * RATE_HZ)


@dataclass(frozen=True)
class Signals:
    """An unbroken piece of a recording at ``RATE_HZ``. A dead or absent channel is left out."""

    start_s: float
    values: dict[str, Floats]
    """With every gap bridged; ``is_missing`` marks the long ones."""
    is_missing: dict[str, Bools]

    def measured(self, name: str, span: slice) -> Floats:
        """The channel within ``span``, with NaN where it was not recorded."""
        if name not in self.values:
            return np.full(len(next(iter(self.values.values()))[span]), np.nan)
        return np.where(self.is_missing[name][span], np.nan, self.values[name][span])

    def without(self, *names: str) -> "Signals":
        values = {name: value for name, value in self.values.items() if name not in names}
        return Signals(self.start_s, values, self.is_missing)

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self.values), None)

    @cached_property
    def speed(self) -> Floats | None:
        """The greater of the two speeds, as a pitot tube reads nothing below about 25 kt."""
        air, ground = self.values.get("airspeed_kt"), self.values.get("ground_speed_kt")
        if air is None or ground is None:
            return ground if air is None else air
        return np.maximum(air, ground)

    @cached_property
    def altitude(self) -> Floats | None:
        """Feet above any datum: measured if possible, or else summed from vertical speed."""
        if name := self.first_of("altitude_ft", "height_ft"):
            return self.values[name]
        rate = self.values.get("vertical_speed_fpm")
        if rate is None:
            return None
        return np.cumsum(np.where(self.is_missing["vertical_speed_fpm"], 0, rate)) / steps(60)


def pieces(recording: Recording) -> Iterator[Signals]:
    """The recording, split wherever the recorder was off."""
    channels = {
        name: cleaned
        for name in READ_CHANNELS
        if name in recording.channels
        and (cleaned := _cleaned(recording.channels[name], is_switch=name == "on_ground"))
    }
    sampled_s = np.concatenate([[], *(channel.times_s for channel in channels.values())])
    for start, stop in joined(np.column_stack([sampled_s, sampled_s]), _BREAK_S).tolist():
        times_s = start + np.arange(steps(stop - start) + 1) / RATE_HZ
        missing = {
            name: _is_missing(channel.times_s, times_s) for name, channel in channels.items()
        }
        values: dict[str, Floats] = {
            name: np.interp(times_s, channel.times_s, channel.values)
            for name, channel in channels.items()
            if not missing[name].all()
        }
        if len(times_s) >= steps(10):
            yield Signals(start, values, missing)


def smoothed(values: Floats, seconds: float = 2.5) -> Floats:
    """A centred moving mean.

    >>> smoothed(np.array([0.0, 0, 3, 0, 0]), 1.5).tolist()
    [0.0, 1.0, 1.0, 1.0, 0.0]
    """
    half = steps(seconds) // 2
    padded = np.concatenate([np.full(half, values[0]), values, np.full(half, values[-1])])
    return np.convolve(padded, np.ones(2 * half + 1), "valid") / (2 * half + 1)


def quantile(values: Floats, share: float) -> float:
    """The nearest rank, which on short arrays is many times quicker than NumPy's own.

    >>> quantile(np.array([9.0, 1, 5]), 0.5)
    5.0
    """
    rank = round(share * (len(values) - 1))
    return float(np.partition(values, rank)[rank])


def noise(values: Floats, lag: int = 5) -> float:
    """A robust standard deviation of what changes from one moment to the next."""
    if len(values) <= 2 * lag:
        return 0.0
    return quantile(np.abs(values[lag:] - values[:-lag]), 0.5) * MAD_TO_SD / 2**0.5


def first(mask: Bools) -> int | None:
    return int(mask.argmax()) if mask.any() else None


def last(mask: Bools) -> int | None:
    return len(mask) - 1 - int(mask[::-1].argmax()) if mask.any() else None


def before(position: int, seconds: float) -> slice:
    """The span that ends at ``position``, inclusive."""
    return slice(max(0, position - steps(seconds)), position + 1)


def after(position: int, seconds: float) -> slice:
    return slice(position, position + steps(seconds) + 1)


def _cleaned(channel: Channel, *, is_switch: bool) -> Channel | None:
    times_s, values = channel.times_s, channel.values
    if len(values) < _MIN_SAMPLES or values.min() == values.max():
        return None
    if np.mean(np.diff(times_s) > MAX_INTERVAL_S) > 0.5:
        return None
    if not is_switch:
        # The median of three removes lone spikes, and leaves a steady climb as it is.
        values = median_filter(values, 3, mode="nearest")
    return Channel(times_s, values)


def _is_missing(sampled_s: Floats, times_s: Floats) -> Bools:
    missing = (times_s < sampled_s[0] - MAX_INTERVAL_S) | (times_s > sampled_s[-1] + MAX_INTERVAL_S)
    for gap in np.flatnonzero(np.diff(sampled_s) > MAX_GAP_S):
        start, stop = np.searchsorted(times_s, sampled_s[gap : gap + 2], side="right")
        missing[start:stop] = True
    return missing
