"""Tells counters, angles and samples from levels, and turns the first two into what can be trended.

Each value that is worked out here rests on no later reading.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rotorwatch.core.arrays import Floats, Ints, run_numbers
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.names import in_regime, split_regime
from rotorwatch.core.quantities import Quantity, in_degrees, words_of

VECTOR_BASELINE = 20
"""The readings that give a vector's normal. Their median is then good to a quarter of a σ."""
_LAG = 3
"""The newest readings are kept out of a baseline, since they are what it judges."""
_RESET_SHARE = 0.5
"""A counter that falls to under this share of itself was reset. A smaller fall is a correction."""
_RISES_BY_CHANCE = 20
"""A level rises as often as it falls, so it does this with no fall once in a million."""
_RISES_FOR_A_RESET, _LEAST_RISES = 5, 3
_PROBE, _SPACING_PROBE = 400, 2000
"""So many readings are enough to rule out a counter, and to show their usual spacing."""

_FLIGHTS_APART, _DAYS_APART = 3, 3
"""With a reading on every third flight or less, a baseline of 40 takes months."""
_COUNTER_WORDS = {
    "count", "counts", "counter", "total", "cum", "cumulative", "accumulated", "debris", "chips",
    "hours", "cycles", "landings", "starts",
}  # fmt: skip
_ANGLE_WORDS = {"phase", "ph", "angle", "clock"}
_AMPLITUDE_WORDS = {"amp", "ampl", "amplitude", "mag", "magnitude", "vib", "vibration", "level"}
_UNIT_WORDS = {"deg", "degrees", "rad", "radians", "ips", "g", "mils", "in", "mm", "s"}
_SAMPLE_WORDS = {"ppm", "soap", "assurance"}
_POWER_WORDS = {"power", "t45", "t4", "t5", "tot", "itt", "egt", "tgt", "mgt", "ng", "n1", "torque"}


def recognised(
    history: ComponentHistory,
    stated: Callable[[str], Quantity | None] = lambda _: None,
    flights: Ints | None = None,
) -> ComponentHistory:
    """With its ``quantities``. ``flights`` numbers each operation among all of its aircraft's."""
    found = {}
    for column, name in enumerate(history.indicators):
        indicator, regime = split_regime(name)
        quantity = stated(name) or stated(indicator)
        if quantity and quantity.amplitude:
            quantity = Quantity(kind="angle", amplitude=_spelt(history, quantity.amplitude, regime))
        if not quantity and (amplitude := _amplitude_of(history, column)):
            quantity = Quantity(kind="angle", amplitude=amplitude)
        if not quantity and _is_counter(history, column):
            quantity = Quantity(kind="counter")
        if not quantity and (
            _is_named_as_sample(indicator) or _is_occasional(history, column, flights)
        ):
            quantity = Quantity(kind="sample")
        if quantity and quantity.kind != "level":
            found[name] = quantity
    return replace(history, quantities=found) if found else history


def derived(history: ComponentHistory) -> ComponentHistory:
    """Each counter as its rise for an operation, and each angle as its vector's change."""
    names = [name for name, each in history.quantities.items() if each.is_derived]
    if not names:
        return history
    values, as_read = history.values.copy(order="K"), {}
    acquisitions = history.acquisitions
    for name in names:
        column = history.indicators.index(name)
        as_read[name] = history.values[:, column].copy()
        rows = np.flatnonzero(~np.isnan(as_read[name]))
        # What an operation gives stands at its last reading.
        rows = rows[np.diff(acquisitions.operation_of[rows], append=-1) != 0]
        values[:, column] = np.nan
        if history.quantities[name].kind == "counter":
            values[rows, column] = _rates(history, as_read[name])[acquisitions.operation_of[rows]]
        else:
            changes = _changes(vectors_of(history, name), history.installation_starts)
            values[rows, column] = changes[acquisitions.operation_of[rows]]
    return replace(history, values=values, as_read=as_read)


def vectors_of(history: ComponentHistory, angle: str) -> np.ndarray:
    """Each operation's mean vector, as a complex number. With no amplitude, its length is 1."""
    amplitude, total = history.quantities[angle].amplitude, history.acquisitions.for_each_operation
    lengths = history.readings(amplitude) if amplitude in history.indicators and amplitude else 1.0
    vectors = lengths * np.exp(1j * np.radians(in_degrees(angle, history.readings(angle))))
    is_read = ~np.isnan(vectors)
    counts = total(np.add, is_read.astype(int))
    return np.asarray(
        total(np.add, np.where(is_read, vectors, 0))
        * np.where(counts, 1, np.nan)
        / np.maximum(counts, 1)
    )


def centre_of(vectors: np.ndarray) -> complex:
    return complex(np.median(vectors.real), np.median(vectors.imag))


def _changes(vectors: np.ndarray, starts: Ints) -> Floats:
    """How far each lies from its baseline's first ones."""
    changes, read = np.full(len(vectors), np.nan), np.flatnonzero(~np.isnan(vectors))
    for rows in np.split(read, read.searchsorted(starts[1:])):
        own = vectors[rows]
        ages = np.arange(1, len(rows) + 1)
        taken = np.clip(ages - _LAG, np.minimum(ages, _LAG), VECTOR_BASELINE)
        centres = np.array([centre_of(own[:n]) for n in range(1, taken.max(initial=0) + 1)])
        changes[rows] = np.abs(own - centres[taken - 1])
    return changes


def _rates(history: ComponentHistory, totals: Floats) -> Floats:
    """For each operation. A part's first reading has none, since its earlier count is unknown."""
    acquisitions, size = history.acquisitions, len(history.acquisitions.starts)
    rows = np.flatnonzero(~np.isnan(totals))
    operations, totals = acquisitions.operation_of[rows], totals[rows]
    part = run_numbers(history.life_starts, size)[operations]
    is_first = np.diff(part, prepend=-1) != 0
    before, earlier = np.roll(totals, 1), np.roll(totals, 2)
    is_reset = (totals < _RESET_SHARE * before) & ~is_first
    rises = np.where(is_reset, totals, np.maximum(totals - before, 0))
    # A reading of nothing between two of the total was a dropout, and no reset.
    is_back = np.roll(is_reset, 1) & (totals >= earlier)
    rises = np.where(is_first, 0, np.where(is_back, totals - earlier, rises))
    flown = np.where(is_first, 0, np.diff(operations, prepend=0))
    gained, elapsed = (np.bincount(operations, each, size) for each in (rises, flown))
    return np.asarray(gained / np.where(elapsed > 0, elapsed, np.nan))


def _spelt(history: ComponentHistory, indicator: str, regime: str | None) -> str:
    wanted = in_regime(indicator, regime)
    return next((name for name in history.indicators if name.lower() == wanted.lower()), wanted)


def _amplitude_of(history: ComponentHistory, column: int) -> str | None:
    """The indicator whose name is this one's with "amplitude", or nothing, for "phase"."""
    indicator, regime = split_regime(history.indicators[column])
    words = words_of(indicator)
    if not _ANGLE_WORDS.intersection(words):
        return None
    angles = in_degrees(indicator, history.values[:, column])
    if not (np.nanmedian(np.abs(angles)) <= 360 and np.nanpercentile(np.abs(angles), 99) <= 390):
        return None
    stem = [word for word in words if word not in _ANGLE_WORDS | _UNIT_WORDS]
    for at, name in enumerate(history.indicators):
        other, own_regime = split_regime(name)
        rest = [word for word in words_of(other) if word not in _AMPLITUDE_WORDS | _UNIT_WORDS]
        # "Oil" and "Oil pH" are no vector, and nor are "Blade" and "Blade angle".
        is_plain = "phase" in words or set(words_of(other)) & {*_AMPLITUDE_WORDS, "ips"}
        if (rest, own_regime) == (stem, regime) and is_plain:
            return name if np.nanmin(history.values[:, at]) >= 0 else None
    return None


def _is_counter(history: ComponentHistory, column: int) -> bool:
    """It never falls but to be reset, and it is named as a count or rises as one does."""
    first = history.values[:_PROBE, column]
    steps = np.diff(first[~np.isnan(first)])
    if np.count_nonzero(steps < 0) > max(np.count_nonzero(steps > 0) / 2, _PROBE / 10):
        return False  # as nearly every level does, which spares it the rest
    acquisitions = history.acquisitions
    rows = np.flatnonzero(~np.isnan(history.values[:, column]))
    values = history.values[rows, column]
    part = run_numbers(history.life_starts, len(acquisitions.starts))[
        acquisitions.operation_of[rows]
    ]
    is_same, steps = np.diff(part) == 0, np.diff(values)
    is_rise, is_fall = is_same & (steps > 0), is_same & (steps < 0)
    resets = np.count_nonzero(is_fall & (values[1:] < _RESET_SHARE * values[:-1]))
    rises, slips = np.count_nonzero(is_rise), np.count_nonzero(is_fall) - resets
    if not rises or values.min() < 0 or resets * _RISES_FOR_A_RESET > rises:
        return False
    if slips * _RISES_BY_CHANCE > rises:
        return False
    if _COUNTER_WORDS.intersection(words_of(history.indicators[column])):
        return bool(rises >= _LEAST_RISES)
    # Wear that is read with no noise also only rises, but smoothly, and not from nothing.
    starts = np.flatnonzero(np.append(True, ~is_same))
    has_grown = np.maximum.reduceat(values, starts) > 4 * np.minimum.reduceat(values, starts)
    gains = np.split(np.append(0, steps * is_rise), starts[1:])
    is_fitful = [np.abs(np.diff(own[1:])).sum() > own.sum() / 2 > 0 for own in gains]
    is_whole = bool((values % 1 == 0).all())
    is_usual = np.mean(has_grown | is_fitful) > 0.5
    return bool(rises >= _RISES_BY_CHANCE and is_usual and (is_whole or len(starts) > 2))


def _is_named_as_sample(indicator: str) -> bool:
    """
    >>> [_is_named_as_sample(name) for name in ("Fe ppm", "T45 margin", "Margin factor")]
    [True, True, False]
    """
    words = set(words_of(indicator))
    return bool(words & _SAMPLE_WORDS or (words & {"margin", "check"} and words & _POWER_WORDS))


def _is_occasional(history: ComponentHistory, column: int, flights: Ints | None) -> bool:
    """Whether an indicator's readings usually lie far apart."""
    acquisitions = history.acquisitions
    rows = np.flatnonzero(~np.isnan(history.values[:, column]))[-_SPACING_PROBE:]
    read = np.unique(acquisitions.operation_of[rows])
    is_same = np.diff(acquisitions.aircraft_of[read]) == 0
    if not is_same.any():
        return False
    if np.median(np.diff(read if flights is None else flights[read])[is_same]) >= _FLIGHTS_APART:
        return True
    # Where nothing else is exported, only the flight numbers show the flights in between.
    days = np.diff(acquisitions.operation_times[read])[is_same] / np.timedelta64(1, "D")
    if np.median(days) < _DAYS_APART:
        return False
    names = acquisitions.operations["operation"].iloc[read]
    if not names.str.fullmatch(r"\d{1,5}").all():
        return False
    return bool(np.median(np.diff(names.astype(int))[is_same]) >= _FLIGHTS_APART)


def stated_for(
    tables: Mapping[str, Quantity], component: str, key: Callable[[str], str]
) -> Callable[[str], Quantity | None]:
    """Looks an indicator up in any case. An entry written ``COMPONENT/NAME`` comes first."""

    def stated(indicator: str) -> Quantity | None:
        return next((tables[each] for each in entries_for(tables, component, indicator, key)), None)

    return stated


def entries_for(
    tables: Mapping[str, Quantity], component: str, indicator: str, key: Callable[[str], str]
) -> list[str]:
    ending = f"/{indicator.lower()}"
    return [
        entry
        for entry in tables
        if entry.lower().endswith(ending) and key(entry[: -len(ending)]) == key(component)
    ] + [entry for entry in tables if entry.lower() == indicator.lower()]
