"""Reads indicators from the warehouse, one component at a time so that memory stays flat."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Floats, Ints, stable_order
from rotorwatch.core.history import EVENT_COLUMNS, Acquisitions, ComponentHistory
from rotorwatch.core.names import spelling_key
from rotorwatch.core.reach import is_whole_aircraft, wholes_of
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.recorded_state import fill_from_recordings

_STATES_AT_ONCE = 25_000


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
        since: Mapping[str, dt.datetime] | None = None,
    ) -> None:
        """``only`` names the components to read; ``since`` gives aircraft a later start."""
        self._warehouse, self._until = warehouse, until
        self._window_us = round(state_window_s * 1e6)
        known = warehouse.records("indicators.components")
        self._components = [row for row in known if only is None or row["component"] in only]
        self._keys = warehouse.frame("indicators.acquisitions", until=until)
        self._recent_values = None
        if since:
            start = self._keys["aircraft"].map(since).astype("datetime64[us]")
            self._keys = self._keys[~(self._keys["timestamp"] < start)].reset_index(drop=True)
            # So few are left that one scan for all components is quicker than a scan for each.
            with warehouse.lend(wanted=self._keys[["acquisition_id"]]):
                found = warehouse.arrays("indicators.recent_values")
            order = stable_order(found["series_id"])
            self._recent_values = {name: column.take(order) for name, column in found.items()}
        self._fleet = stored_fleet(warehouse)
        self._types = self._keys["aircraft"].astype("category").map(self._fleet.type_of)
        self._recent: dict[str, tuple[Ints, Ints, Acquisitions]] = {}
        self._latest: tuple[ComponentHistory | None, pd.DataFrame] = None, pd.DataFrame()

    def __len__(self) -> int:
        return len(self._components) * self._types.nunique()

    @cached_property
    def maintenance(self) -> pd.DataFrame:
        """Every event, with onset, serial and note."""
        events = self._warehouse.frame("indicators.events", until=self._until)
        return events.astype(EVENT_COLUMNS | {"onset": "datetime64[us]", "component": "str"})

    def events_of(self, history: ComponentHistory) -> pd.DataFrame:
        """A history's events in full, for scoring and for the report.

        ``component`` is what each was recorded on, which may be a gearbox, an assembly or the
        aircraft. Such a fault is in the history of every part, and is to be counted once.
        """
        if history is self._latest[0]:
            return self._latest[1]
        return self._events(history.type, history.component, history.acquisitions)

    def __iter__(self) -> Iterator[ComponentHistory]:
        if self._keys.empty:
            return
        ids = self._keys["acquisition_id"].to_numpy()
        type_codes, type_names = pd.factorize(self._types.astype("str"), sort=True)
        for entry in self._components:
            acquisition_ids, columns, readings = self._readings(entry["series_ids"])
            row_of = np.full(max(ids.max(), acquisition_ids.max(initial=0)) + 1, -1)
            row_of[acquisition_ids] = 0
            is_present = row_of[ids] == 0
            for code, type_name in enumerate(type_names):
                rows = np.flatnonzero(is_present & (type_codes == code))
                if not len(rows):
                    continue
                ordered_ids, acquisitions = self._acquisitions(type_name, rows)
                # Readings of other types, or from after the cut, land in a spare last row.
                row_of[:] = len(rows)
                row_of[ordered_ids] = np.arange(len(rows))
                values = np.full((len(rows) + 1, len(entry["indicators"])), np.nan, order="F")
                values[row_of[acquisition_ids], columns] = readings
                yield self._history(type_name, entry, acquisitions, values[:-1], ordered_ids)

    def _readings(self, series_ids: list[int]) -> tuple[Ints, Ints, Floats]:
        if self._recent_values is None:
            found = self._warehouse.arrays(
                "indicators.component_values",
                series_ids=series_ids,
                first_id=min(series_ids),
                last_id=max(series_ids),
            )
        else:
            bounds = np.searchsorted(
                self._recent_values["series_id"], np.add.outer(series_ids, [0, 1]).astype(np.int32)
            )
            rows = np.concatenate([np.arange(start, stop) for start, stop in bounds])
            found = {name: column.take(rows) for name, column in self._recent_values.items()}
        column_of = np.zeros(max(series_ids) + 1, dtype=np.int32)
        column_of[series_ids] = np.arange(len(series_ids))
        ids, series, values = (np.asarray(column) for column in found.values())
        return ids, column_of[series], values

    def _acquisitions(self, type_name: str, rows: Ints) -> tuple[Ints, Acquisitions]:
        recent = self._recent.get(type_name)
        if recent is None or not np.array_equal(recent[0], rows):
            order, starts, operations = Acquisitions.arrange(self._keys.iloc[rows])
            keys = self._keys.iloc[rows[order]]
            times = keys["timestamp"].to_numpy("datetime64[us]")
            acquisitions = Acquisitions(operations, starts, times, *self._flight_state(keys))
            recent = self._recent[type_name] = (
                rows,
                keys["acquisition_id"].to_numpy(),
                acquisitions,
            )
        return recent[1:]

    def _flight_state(self, keys: pd.DataFrame) -> tuple[tuple[str, ...], Floats]:
        names = [row["parameter"] for row in self._warehouse.records("flight_state.parameters")]
        state = np.full((len(keys), len(names)), np.nan)
        wanted = keys[["aircraft", "timestamp"]].assign(position=np.arange(len(keys)))
        for start in range(0, len(wanted) if names else 0, _STATES_AT_ONCE):
            with self._warehouse.lend(wanted=wanted.iloc[start : start + _STATES_AT_ONCE]):
                found = self._warehouse.arrays(
                    "flight_state.at_acquisitions",
                    parameters=names,
                    window_us=self._window_us,
                    until=self._until,
                )
            state[np.asarray(found["position"]), np.asarray(found["column_number"])] = found[
                "value"
            ]
        is_known = ~np.isnan(state).all(axis=0)
        known = tuple(np.array(names, dtype=object)[is_known]), state[:, is_known]
        if not self._has_recordings:
            return known
        return fill_from_recordings(
            self._warehouse, wanted, known, window_us=self._window_us, until=self._until
        )

    @cached_property
    def _has_recordings(self) -> bool:
        return self._warehouse.value("flight_state.has_recordings")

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
        limits = {
            name: self._limits[key]
            for name in indicators
            for owner in (None, type_name)
            if (key := (owner, component.lower(), name.lower())) in self._limits
        }
        in_full = self._events(type_name, component, acquisitions)
        events = in_full[list(EVENT_COLUMNS)]
        history = ComponentHistory(
            type_name,
            component,
            indicators,
            acquisitions,
            values if is_read.all() else values[:, is_read],
            {name: limit for name, (limit, _) in limits.items()},
            events,
            self._serials(component, ordered_ids[acquisitions.starts]),
            {name: level for name, (_, level) in limits.items() if level},
            events.merge(self._accepted) if len(self._accepted) else self._accepted,
        )
        self._latest = history, in_full
        return history

    @cached_property
    def _accepted(self) -> pd.DataFrame:
        return self._warehouse.frame("desk.accepted_levels").astype(EVENT_COLUMNS)

    def _events(self, type_name: str, component: str, acquisitions: Acquisitions) -> pd.DataFrame:
        events = self.maintenance
        keys, is_on_aircraft = self._recorded_on
        is_own = (events["component"] == component).to_numpy()
        is_on_whole = (
            np.isin(keys, list(wholes_of(self._fleet, type_name, component))) | is_on_aircraft
        )
        is_there = np.array(
            [name in acquisitions.spans for name in events["aircraft"].tolist()], bool
        )
        own, is_shared = events[is_own & is_there], is_on_whole & is_there & ~is_own
        if not is_shared.any():
            return own.reset_index(drop=True)
        shared = events[is_shared]
        # When a whole fails it is not known which part did, and the others' lives were cut short.
        shared = shared.assign(event=shared["event"].replace("failure", "fault"))
        both = pd.concat([own, shared])
        is_repeat = both.assign(event=both["event"].replace("failure", "fault")).duplicated(
            list(EVENT_COLUMNS)
        )
        return (
            both[~(is_repeat & both.index.isin(shared.index))].sort_index().reset_index(drop=True)
        )

    @cached_property
    def _recorded_on(self) -> tuple[np.ndarray, Bools]:
        """For each event, its component's spelling key, and whether that is the whole aircraft."""
        events = self.maintenance
        pairs = zip(events["aircraft"], events["component"], strict=True)
        is_whole = np.array([is_whole_aircraft(*pair) for pair in pairs], dtype=bool)
        return np.array(list(map(spelling_key, events["component"])), dtype=str), is_whole

    @cached_property
    def _limits(self) -> dict[tuple[str | None, str, str], tuple[float, str | None]]:
        rows = self._warehouse.execute("indicators.limits").fetchall()
        return {
            (owner, component, name): (limit, level)
            for owner, component, name, limit, level in rows
        }

    @cached_property
    def _with_serials(self) -> set[str]:
        return {name for (name,) in self._warehouse.execute("indicators.with_serials").fetchall()}

    def _serials(self, component: str, first_ids: Ints) -> np.ndarray | None:
        if component not in self._with_serials:
            return None
        serials = self._warehouse.frame("indicators.component_serials", component=component)
        by_id = serials.set_index("acquisition_id")["serial"]
        return by_id.reindex(first_ids).to_numpy(object, na_value=None)
