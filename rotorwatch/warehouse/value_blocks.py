"""Reads the values of groups of series as matrices."""

from collections.abc import Iterator, Sequence

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.warehouse.connection import ROW_GROUP, Warehouse

_CELLS_AT_ONCE = 2_500_000


def readings_of(
    warehouse: Warehouse, groups: Sequence[list[int]], acquisition_ids: Ints
) -> Iterator[tuple[Ints, Floats]]:
    """For each group: places in ``acquisition_ids``, and its values there, a row for each series.

    Neighbouring series are stored together, so several groups cost little more to read than one.
    """
    batch: list[list[int]] = []
    for number, group in enumerate(groups, 1):
        batch.append(group)
        following = len(groups[number]) if number < len(groups) else np.inf
        if (sum(map(len, batch)) + following) * len(acquisition_ids) > _CELLS_AT_ONCE:
            series_ids = [each for own in batch for each in own]
            places, values = _read(warehouse, series_ids, acquisition_ids)
            for own in np.split(values, np.cumsum([len(own) for own in batch[:-1]], dtype=int)):
                yield places, own
            batch = []


def _read(
    warehouse: Warehouse, series_ids: list[int], acquisition_ids: Ints
) -> tuple[Ints, Floats]:
    batches = warehouse.batches(
        "indicators.series_values",
        ROW_GROUP,
        series_ids=series_ids,
        first_id=min(series_ids),
        last_id=max(series_ids),
    )
    parts = [[column.to_numpy() for column in batch.columns] for batch in batches]
    # Readings that were not asked for, as from after a trial's day, go to a spare last place.
    is_read = np.zeros(acquisition_ids.max() + 2, dtype=bool)
    for acquired, _, _ in parts:
        is_read.put(acquired, True, mode="clip")
    places = np.flatnonzero(is_read[acquisition_ids])
    column_of = np.full(len(is_read), len(places))
    column_of[acquisition_ids[places]] = np.arange(len(places))
    start_of = np.zeros(max(series_ids) + 1, dtype=int)
    start_of[series_ids] = np.arange(len(series_ids)) * (len(places) + 1)
    values = np.full((len(series_ids), len(places) + 1), np.nan)
    for acquired, series, readings in parts:
        values.put(start_of.take(series) + column_of.take(acquired, mode="clip"), readings)
    return places, values[:, :-1]
