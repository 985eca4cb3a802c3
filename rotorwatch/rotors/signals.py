"""Turns a recording into evenly spaced samples of airborne time.

A telemetry link or a busy logger hands samples over in bursts. Read as they stand, the pauses are
gaps and the bursts a far higher rate.

An autopilot realigns its heading after takeoff, or when it changes compass. The estimate then
steps within one sample, which an aircraft with inertia cannot do.
"""

from dataclasses import dataclass

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, run_starts, true_runs
from rotorwatch.core.errors import InputError
from rotorwatch.core.recording import Channel, Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.rotors.settings import RotorsTable, Settings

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


_GROUND_CHANNELS = ("on_ground", "height_ft")
AIRBORNE_CHANNELS = (*_GROUND_CHANNELS, "roll_deg")
MIN_RATE_HZ = 4.0
RATE_TOLERANCE = 1.05
"""Rates this close count as equal, so their samples are used as they are."""

_LONGEST_BRIDGE = 2
_FROZEN_S = 3.0
# An autopilot reports a landing some time after the bump, and a takeoff while it still spools up.
_FLAG_DELAY_S = 3.5
_LONGEST_FLIP_S = 4.0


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

    is_airborne = airborne_at(recording, times, settings)
    is_frozen = np.column_stack([_is_frozen(channel, times) for channel in channels])
    if is_frozen[0].all() and not recording.channels.keys() & set(_GROUND_CHANNELS):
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
    is_long = channel.times_s[lasts] - channel.times_s[starts] >= _FROZEN_S
    return _is_within(times, channel.times_s[starts[is_long]], channel.times_s[lasts[is_long]])


def airborne_at(recording: Recording, times: Floats, settings: Settings) -> Bools:
    return _is_off_the_ground(recording, times, settings) & ~_is_on_its_back(recording, times)


def _is_on_its_back(recording: Recording, times: Floats) -> Bools:
    """A crashed aircraft may still say that it flies, and drive one motor to right itself."""
    roll = recording.channels.get("roll_deg")
    if roll is None:
        return np.zeros(len(times), bool)
    first, stop = true_runs(np.cos(np.radians(roll.values)) < 0).T
    starts, ends = roll.times_s[first], roll.times_s[stop - 1]
    is_long = ends - starts >= _LONGEST_FLIP_S
    return _is_within(times, starts[is_long], ends[is_long])


def _is_off_the_ground(recording: Recording, times: Floats, settings: Settings) -> Bools:
    def near(channel: Channel, is_down: Bools, margin_s: float) -> Bools:
        starts, stops = true_runs(is_down).T
        edges = np.concatenate([[-np.inf], channel.times_s[1:], [np.inf]])
        return _is_within(times, edges[starts] - margin_s, edges[stops] + margin_s)

    flag, height = (recording.channels.get(name) for name in _GROUND_CHANNELS)
    margin = settings.ground_margin_s
    is_low = np.full(len(times), flag is not None)
    if height:
        is_low = near(height, height.values <= settings.min_height_ft, margin)
    if not flag:
        return ~is_low
    # Close to a takeoff or landing the height decides, so that a fall is watched to its end.
    is_down = flag.values >= 0.5
    return ~(near(flag, is_down, margin) | (is_low & near(flag, is_down, margin + _FLAG_DELAY_S)))


def _is_within(times: Floats, starts: Floats, ends: Floats) -> Bools:
    return np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "left")
