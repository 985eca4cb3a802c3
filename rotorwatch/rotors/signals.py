"""Turns a recording into evenly spaced samples of airborne time.

A telemetry link or a busy logger hands samples over in bursts. Read as they stand, the pauses are
gaps and the bursts a far higher rate.

An autopilot realigns its heading after takeoff, or when it changes compass. The estimate then
steps within one sample, which an aircraft with inertia cannot do.
"""

from dataclasses import dataclass, replace

import numpy as np

from rotorwatch.core.airframe import MULTICOPTER
from rotorwatch.core.arrays import Bools, Floats, inside, run_starts, true_runs
from rotorwatch.core.errors import InputError
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.signals.phases import find_airborne

_OFF_BEAT, _OFF_BEAT_SHARE = 0.35, 0.02
_LEAST_SAMPLES = 50
_CATCH_UP_S = 0.25
_SMOOTHING_S = 0.5


def steadied(channel: Channel) -> Channel:
    """The same values. A clock that keeps its beat, with or without lost samples, is left alone."""
    times, steps = channel.times_s, np.diff(channel.times_s)
    if len(steps) < _LEAST_SAMPLES:
        return channel
    beats = steps / np.median(steps)
    if np.mean(np.abs(beats - np.maximum(beats.round(), 1)) > _OFF_BEAT) < _OFF_BEAT_SHARE:
        return channel
    longest_usual = float(np.percentile(steps, 99))
    period = float(steps[steps <= 3 * longest_usual].mean())
    gaps = _gaps(times, period, max(3 * period, longest_usual))
    reach = max(round(_SMOOTHING_S / period), 10)
    even = np.concatenate([_smoothed(part, reach) for part in np.split(times, gaps)])
    return Channel(even, channel.values)


def _gaps(times: Floats, period: float, least_s: float) -> list[int]:
    """The samples that follow a pause which no burst makes up for."""
    lateness = times - period * np.arange(len(times))
    reach = max(round(_CATCH_UP_S / period), 5)
    gaps = [0]
    for at in (np.flatnonzero(np.diff(times) > least_s) + 1).tolist():
        before = lateness[max(at - reach, gaps[-1]) : at]
        if lateness[at : at + reach].min() - before.min() > least_s:
            gaps.append(at)
    return gaps[1:]


def _smoothed(times: Floats, reach: int) -> Floats:
    """A moving mean, mirrored at the ends so that the first and last times stay."""
    reach = min(reach, len(times) - 1)
    sums = np.cumsum(np.pad(times - times[0], reach, "reflect", reflect_type="odd"))
    width = 2 * reach + 1
    return times[0] + (sums[width - 1 :] - np.append(0, sums[:-width])) / width


PAST = 5
"""How many earlier changes a reset is told from. No later one is used, so a stream can do it."""
_LEAST_TURNS = 1 / 720
_SCATTERS = 4


def changes(heading: Floats, turn: float) -> Floats:
    """The shorter way round; NaN for the first sample."""
    change = np.diff(heading, prepend=np.nan)
    return change - turn * np.round(change / turn)


def without_resets(change: Floats, turn: float) -> Floats:
    """A change far outside the last few is replaced by the one before it.

    A real swing loses only its first sample, since that is among the last few of the next.

    >>> without_resets(np.array([0.1] * 5 + [5, 0.1]), 360).tolist()[4:]
    [0.1, 0.1, 0.1]
    """
    if len(change) <= PAST:
        return change
    before = np.array([change[at : at - PAST] for at in range(PAST)])
    allowed = np.maximum(_SCATTERS * np.ptp(before, axis=0), _LEAST_TURNS * turn)
    is_reset = np.abs(change[PAST:] - before[-1]) > allowed
    return np.concatenate([change[:PAST], np.where(is_reset, before[-1], change[PAST:])])


def without_resets_in_hindsight(change: Floats, turn: float) -> Floats:
    """A change that stands out from both its neighbours is replaced by their mean.

    Knowing what followed, this finds a reset in the middle of a swing, and leaves the swing whole.

    >>> without_resets_in_hindsight(np.array([0.0, 1, 7, 3, 4]), 360).tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0]
    """
    if len(change) < PAST:
        return change
    padded = np.pad(change, 2, "edge")
    first, before, _, after, last = (padded[at : at + len(change)] for at in range(5))
    between = (before + after) / 2
    unrest = np.maximum(np.abs(before - first), np.abs(last - after))
    allowed = np.abs(after - before) / 2 + np.maximum(2 * unrest, _LEAST_TURNS * turn)
    return np.where(np.abs(change - between) > allowed, between, change)


MIN_RATE_HZ = 4.0
RATE_TOLERANCE = 1.05
"""Rates this close count as equal, so their samples are used as they are."""

_LONGEST_BRIDGE = 2
_FROZEN_S, _FROZEN_MULTIPLE = 3.0, 50
_UNTIMED_S = 3.5
"""An autopilot reports a takeoff while it still spools up, and a landing after the bump."""


@dataclass(frozen=True, eq=False)
class Signals:
    times_s: Floats
    values: Floats
    """Shape (samples, channels). NaN on the ground, in a gap, or where a sensor is frozen."""
    frozen: tuple[str, ...] = ()
    """The channels that stood still for a while in the air."""
    has_flown: bool = True


def native_rate(recording: Recording, table: RotorsTable) -> float:
    """The rate of the slowest channel. Raises ``InputError`` if the channels cannot serve."""
    if missing := [name for name in table.channels if name not in recording.channels]:
        raise InputError(f"it lacks {listing(missing)}")
    rate = min(_mean_rate(steadied(recording.channels[name])) for name in table.channels)
    if rate < MIN_RATE_HZ:
        raise InputError(f"it is recorded at {rate:.3g} Hz, and {MIN_RATE_HZ:g} Hz is the least")
    return rate


def prepare(
    recording: Recording, table: RotorsTable, rate_hz: float, settings: Settings
) -> Signals:
    """The table's channels at ``rate_hz``, with headings unwrapped and their resets removed."""
    rate = native_rate(recording, table)
    if rate * RATE_TOLERANCE < rate_hz:
        raise InputError(f"it is recorded at {rate:.3g} Hz, and the model needs {rate_hz:.3g} Hz")
    channels = [steadied(recording.channels[name]) for name in table.channels]
    series = [_evened(c, turn, rate_hz) for c, turn in zip(channels, table.turns, strict=True)]
    # Interpolating between samples of nearly the same rate would smooth them by an amount that
    # drifts through the flight, which looks like a fault. So such samples keep their own times.
    times, slowest = series[int(np.argmin([_mean_rate(channel) for channel in channels]))]
    if rate > rate_hz * RATE_TOLERANCE:
        times = _thinned_times(times, np.isfinite(slowest), rate_hz)
    values = np.column_stack([np.interp(times, *each, np.nan, np.nan) for each in series])

    in_flight = InFlight(recording, settings)
    is_airborne = in_flight.at(times)
    is_frozen = np.column_stack([_is_frozen(channel, times) for channel in channels])
    if is_frozen[0].all() and not in_flight.is_known:
        # A recording that opens with every channel at rest shows what its ground time looks like.
        is_airborne = ~np.all(is_frozen, axis=1)
    values[~is_airborne | is_frozen.any(axis=1)] = np.nan
    frozen = np.array(table.channels)[is_frozen[is_airborne].any(axis=0)]
    return Signals(times, values, tuple(frozen.tolist()), bool(is_airborne.any()))


def as_modelled(values: Floats, turns: tuple[float, ...]) -> Floats:
    """Each heading becomes its change since the last sample, so that no direction is special.

    >>> as_modelled(np.array([[1.0, 359], [2, 2]]), (0, 360)).tolist()
    [[nan, nan], [2.0, 3.0]]
    """
    modelled = np.where(np.isfinite(values), values, np.nan)
    for column, turn in enumerate(turns):
        if turn:
            change = changes(modelled[:, column], turn)
            modelled[:, column] = without_resets(change, turn)
    modelled[np.isnan(modelled).any(axis=1)] = np.nan
    return modelled


def unbroken(values: Floats) -> list[Floats]:
    """The stretches with no sample missing."""
    return [values[start:stop] for start, stop in true_runs(np.isfinite(values[:, 0]))]


def _mean_rate(channel: Channel) -> float:
    """Gaps aside. The median step alone is off when a logger alternates long and short ones."""
    steps = np.diff(channel.times_s)
    return float(1 / steps[steps < 1.75 * np.median(steps)].mean()) if len(steps) else 0.0


def _evened(channel: Channel, turn: float, rate_hz: float) -> tuple[Floats, Floats]:
    """With a few missing samples bridged, NaN in each longer gap, and nothing left to alias."""
    from scipy.signal import firwin

    own_rate = _mean_rate(channel)
    steps = np.maximum(np.floor(np.diff(channel.times_s) * own_rate + 0.25), 1)
    values = channel.values
    if turn:
        # Before a filter or a bridge spreads a reset over several samples.
        recorded = changes(values, turn)[1:] / steps
        change = without_resets_in_hindsight(recorded, turn)
        values = values[0] + np.append(0, np.cumsum(change * steps))
    is_gap = steps > 1 + _LONGEST_BRIDGE * max(1, own_rate / rate_hz)
    slots = np.concatenate([[0], np.cumsum(np.where(is_gap, 2, steps))]).astype(int)
    every = np.arange(slots[-1] + 1)
    times, values = np.interp(every, slots, channel.times_s), np.interp(every, slots, values)
    values[slots[:-1][is_gap] + 1] = np.nan
    if own_rate > rate_hz * RATE_TOLERANCE:
        reach = int(np.ceil(8 * own_rate / rate_hz))
        taps = firwin(2 * reach + 1, 0.45 * rate_hz, fs=own_rate)
        values = np.convolve(np.pad(values, reach, constant_values=np.nan), taps, "valid")
    return times, values


def _thinned_times(times: Floats, is_present: Bools, rate_hz: float) -> Floats:
    """An even grid over each unbroken stretch, and one time in the gap before it."""
    grids = [
        np.append(times[start - 1], np.arange(times[start], times[stop - 1], 1 / rate_hz))
        for start, stop in true_runs(is_present)
    ]
    return np.concatenate(grids) if grids else times[:1]


def _is_frozen(channel: Channel, times: Floats) -> Bools:
    starts = run_starts(channel.values)
    lasts = np.append(starts[1:], len(channel.values)) - 1
    held_s = channel.times_s[lasts] - channel.times_s[starts]
    # A reading with coarse steps often rests for a while in a calm hover.
    usual = held_s[held_s < _FROZEN_S]
    usual_s = float(np.quantile(usual, 0.9)) if len(usual) else 0.0
    is_long = held_s >= max(_FROZEN_S, _FROZEN_MULTIPLE * usual_s)
    return inside(times, channel.times_s[np.column_stack([starts, lasts])[is_long]])


class InFlight:
    """The airborne time that is clear of the ground, which is all that the tests look at."""

    def __init__(self, recording: Recording, settings: Settings) -> None:
        airframe = replace(recording.airframe, aircraft_class=MULTICOPTER, is_drone=True)
        self._airborne = find_airborne(replace(recording, airframe=airframe))
        self._height, self._settings = recording.channels.get("height_ft"), settings
        self.is_known = bool(len(self._airborne.known))

    def at(self, times_s: Floats) -> Bools:
        """Where no channel tells, all of the recording counts."""
        if not self.is_known:
            return np.ones(len(times_s), dtype=bool)
        margin_s = self._settings.ground_margin_s
        is_timed = self._height is None and "on_ground" not in self._airborne.channels
        is_clear = self._airborne.at(times_s, margin_s + (0 if is_timed else _UNTIMED_S))
        if self._height is None:
            return is_clear
        # Close to a lift-off or a landing the height decides, so that a fall is watched to its end.
        is_high = self._height.resample(times_s) > self._settings.min_height_ft
        return is_clear | (is_high & self._airborne.at(times_s, margin_s))
