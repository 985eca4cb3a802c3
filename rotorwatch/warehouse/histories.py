"""Reads indicators from the warehouse, a few components at a time so that memory stays flat."""

import datetime as dt
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, Ints, grouped, run_numbers
from rotorwatch.core.history import EVENT_COLUMNS, Acquisitions, ComponentHistory
from rotorwatch.core.parts import OVERHAUL, Installation
from rotorwatch.core.quantities import Quantity
from rotorwatch.signals.positions import linked
from rotorwatch.signals.quantities import derived, recognised, stated_for
from rotorwatch.warehouse.connection import ROW_GROUP, Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.flight_state import exported_state, fill_from_recordings
from rotorwatch.warehouse.limits import StatedLimits
from rotorwatch.warehouse.parts import exchanging_positions, stored_installations
from rotorwatch.warehouse.repairs import with_repairs_as_read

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


class Histories:
    """Iterating gives a ``ComponentHistory`` for each component and type, from before ``until``.

    The flight state is each parameter's mean within ``state_window_s`` of an acquisition, from
    ``flight_state/`` or else from the recordings.
    """

    def __init__(
        self,
        warehouse: Warehouse,
        until: dt.datetime,
        *,
        state_window_s: float = 10,
        only: Collection[str] | None = None,
    ) -> None:
        """``only`` names the components to read."""
        self._warehouse, self._until = warehouse, until
        self._window_us = round(state_window_s * 1e6)
        self._known = warehouse.records("indicators.components")
        self._components = [row for row in self._known if only is None or row["component"] in only]
        self._keys = warehouse.frame("indicators.acquisitions", until=until)
        self._fleet = stored_fleet(warehouse)
        self._limits = StatedLimits(warehouse)
        self._types = self._keys["aircraft"].astype("category").map(self._fleet.type_of)
        self._recent: dict[str, tuple[Ints, Ints, Acquisitions]] = {}

    def __len__(self) -> int:
        return len(self._components) * self._types.nunique()

    @cached_property
    def _maintenance(self) -> pd.DataFrame:
        events = self._warehouse.frame("subjects.maintenance", until=self._until, subjects=[])
        events = events.astype(EVENT_COLUMNS | {"onset": "datetime64[us]", "component": "str"})
        # Each component takes a few rows, and with Arrow's text that costs more than it saves.
        text = pd.StringDtype("python", na_value=np.nan)
        return events.astype(dict.fromkeys(events.select_dtypes("str"), text))

    def events_of(self, history: ComponentHistory) -> pd.DataFrame:
        """A history's events in full, for scoring and for the report.

        ``component`` is what each was recorded on, which may be a gearbox, an assembly or the
        aircraft. Such a fault is in the history of every part, and is to be counted once.
        """
        return self._events(history.component, history.acquisitions)

    def __iter__(self) -> Iterator[ComponentHistory]:
        for history in self._as_recorded(self._components) if len(self._keys) else ():
            others = self._exchanging.get((history.type, history.component))
            yield self._with_others(history, others) if others else self._as_read(history)

    def _as_read(self, history: ComponentHistory) -> ComponentHistory:
        return derived(with_repairs_as_read(history, self._alerted.get(history.component, ())))

    def _with_others(
        self, history: ComponentHistory, others: Collection[tuple[str, str]]
    ) -> ComponentHistory:
        names = {component for _, component in others}
        read = self._as_recorded([row for row in self._known if row["component"] in names])
        family = linked([history, *(h for h in read if (h.type, h.component) in others)])
        return linked([replace(self._as_read(each), other_positions=()) for each in family])[0]

    @cached_property
    def _exchanging(self) -> dict[tuple[str, str], set[tuple[str, str]]]:
        installed = (each for own in self._installed.values() for each in own)
        return exchanging_positions(installed, self._fleet)

    def _as_recorded(self, entries: Sequence[dict[str, Any]]) -> Iterator[ComponentHistory]:
        ids = self._keys["acquisition_id"].to_numpy()
        type_codes, type_names = pd.factorize(self._types.astype("str"), sort=True)
        series_ids = [entry["series_ids"] for entry in entries]
        readings = readings_of(self._warehouse, series_ids, ids)
        for entry, (read, values) in zip(entries, readings, strict=True):
            is_present = ~np.isnan(values).all(axis=0)
            for code, type_name in enumerate(type_names):
                own = np.flatnonzero(is_present & (type_codes[read] == code))
                if len(own):
                    order, acquisitions = self._acquisitions(type_name, read[own])
                    own = own[order]
                    matrix = values.take(own, axis=1).T
                    yield self._history(type_name, entry, acquisitions, matrix, ids[read[own]])

    def _acquisitions(self, type_name: str, rows: Ints) -> tuple[Ints, Acquisitions]:
        """With the order that they put ``rows`` in."""
        recent = self._recent.get(type_name)
        if recent is None or not np.array_equal(recent[0], rows):
            order, starts, operations = Acquisitions.arrange(self._keys.iloc[rows])
            keys = self._keys.iloc[rows[order]]
            times = keys["timestamp"].to_numpy("datetime64[us]")
            acquisitions = Acquisitions(operations, starts, times, *self._flight_state(keys))
            recent = self._recent[type_name] = rows, order, acquisitions
        return recent[1:]

    def _flight_state(self, keys: pd.DataFrame) -> tuple[tuple[str, ...], Floats]:
        wanted = keys[["aircraft", "timestamp"]].assign(position=np.arange(len(keys)))
        known = exported_state(
            self._warehouse, wanted, window_us=self._window_us, until=self._until
        )
        return fill_from_recordings(
            self._warehouse, wanted, known, window_us=self._window_us, until=self._until
        )

    def _history(
        self,
        type_name: str,
        entry: dict[str, list[str]],
        acquisitions: Acquisitions,
        values: Floats,
        ordered_ids: Ints,
    ) -> ComponentHistory:
        component = str(entry["component"])
        is_read = ~np.isnan(values).all(axis=0)
        indicators = tuple(np.array(entry["indicators"], dtype=object)[is_read])
        limits = {name: self._limits.of(type_name, component, name) for name in indicators}
        events = self._events(component, acquisitions)[list(EVENT_COLUMNS)]
        installed = self._installed.get(component, [])
        history = ComponentHistory(
            type_name,
            component,
            indicators,
            acquisitions,
            values if is_read.all() else values[:, is_read],
            {name: own for name, own in limits.items() if own},
            _with_overhauls(events, installed, self._repaired, acquisitions),
            self._serials(component, acquisitions, ordered_ids[acquisitions.starts]),
            events.merge(self._accepted) if len(self._accepted) else self._accepted,
        )
        tables = self._fleet.named_tables(type_name, "indicators", Quantity)
        flights = self._flights[ordered_ids[acquisitions.starts]]
        return recognised(history, stated_for(tables, component, self._fleet.key), flights)

    @cached_property
    def _flights(self) -> Ints:
        """By acquisition's id, its operation's place among all of the fleet's."""
        order, starts, _ = Acquisitions.arrange(self._keys)
        ids = self._keys["acquisition_id"].to_numpy()
        flights = np.zeros(ids.max() + 1, dtype=int)
        flights[ids[order]] = run_numbers(starts, len(order))
        return flights

    @cached_property
    def _installed(self) -> dict[str, list[Installation]]:
        return grouped(stored_installations(self._warehouse, self._until), lambda i: i.component)

    @cached_property
    def _repaired(self) -> set[int]:
        return {each.number for own in self._installed.values() for each in own if each.is_repaired}

    @cached_property
    def _alerted(self) -> dict[str, list[dict[str, Any]]]:
        alerts = self._warehouse.records("alerts.repaired", until=self._until)
        return grouped(alerts, lambda alert: alert["component"])

    @cached_property
    def _accepted(self) -> pd.DataFrame:
        return self._warehouse.frame("desk.accepted_levels").astype(EVENT_COLUMNS)

    def _events(self, component: str, acquisitions: Acquisitions) -> pd.DataFrame:
        events = self._maintenance
        is_own = (events["subject"] == component) & events["aircraft"].isin(acquisitions.spans)
        return events[is_own].drop(columns="subject").reset_index(drop=True)

    def _serials(
        self, component: str, acquisitions: Acquisitions, first_ids: Ints
    ) -> np.ndarray | None:
        """From the data, and where that has none, from the maintenance record."""
        recorded = [each for each in self._installed.get(component, ()) if not each.first_read]
        read = self._warehouse.frame("indicators.component_serials", component=component)
        if read.empty and not recorded:
            return None
        by_id = read.set_index("acquisition_id")["serial"]
        serials = by_id.reindex(first_ids).to_numpy(object, copy=True, na_value=None)
        for each in recorded:
            serials[_operations_of(each, acquisitions)] = each.serial
        return serials


def _operations_of(installation: Installation, acquisitions: Acquisitions) -> slice:
    span = acquisitions.spans.get(installation.aircraft, slice(0, 0))
    bounds = np.array([installation.starts_at, installation.ends_at], "datetime64[us]")
    return slice(*(span.start + acquisitions.operation_times[span].searchsorted(bounds)))


def _with_overhauls(
    events: pd.DataFrame,
    installed: Sequence[Installation],
    repaired: Collection[int],
    acquisitions: Acquisitions,
) -> pd.DataFrame:
    """With an overhaul wherever a part was renewed, whichever aircraft's record says so."""
    instant = np.timedelta64(1, "us")
    rows = [
        (each.aircraft, acquisitions.operation_times[own.start] - instant, OVERHAUL)
        for each in installed
        if each.follows in repaired and (own := _operations_of(each, acquisitions)).start < own.stop
    ]
    if not rows:
        return events
    added = pd.DataFrame(rows, columns=list(EVENT_COLUMNS)).astype(events.dtypes)
    return pd.concat([events, added]).sort_values(["aircraft", "timestamp"], ignore_index=True)
