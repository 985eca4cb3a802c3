"""One component's indicators across the aircraft of one type, as arrays."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Floats, Ints, Times, run_numbers, run_starts
from rotorwatch.core.fleet import DEFAULT_TYPE

EVENT_COLUMNS = {"aircraft": "str", "timestamp": "datetime64[us]", "event": "str"}
FAULT_EVENTS = ("fault", "failure")
LIFE_ENDING_EVENTS = (*FAULT_EVENTS, "replacement")
"""After one of these the component is repaired or new."""
RENEWING_EVENTS = (*LIFE_ENDING_EVENTS, "adjustment")
"""After one of these the readings start from a new baseline. An adjusted part keeps its age."""
EVENTS = (*RENEWING_EVENTS, "inspection")
_KEY_COLUMNS = ("type", "aircraft", "operation", "timestamp", "component", "serial")


def no_events() -> pd.DataFrame:
    return pd.DataFrame(columns=list(EVENT_COLUMNS)).astype(EVENT_COLUMNS)


def records_of(events: pd.DataFrame, kinds: Collection[str]) -> list[dict[str, Any]]:
    """The rows of those kinds, with NumPy's times. To filter the frame takes ten times as long."""
    if not len(events):
        return []
    rows = [row for row, kind in enumerate(events["event"].tolist()) if kind in kinds]
    columns = {str(name): column.to_numpy() for name, column in events.items()} if rows else {}
    return [{name: column[row] for name, column in columns.items()} for row in rows]


@dataclass(frozen=True, eq=False)
class Acquisitions:
    """When readings were taken and in what flight state, which components often have in common.

    Acquisitions are ordered by aircraft, then by their operation's first time, then by time.
    """

    operations: pd.DataFrame
    """One row for each operation: aircraft, operation, and timestamp (its first acquisition's)."""
    starts: Ints
    """Each operation's first acquisition."""
    times: Times
    parameters: tuple[str, ...]
    state: Floats
    """Shape (acquisitions, parameters); NaN where unknown."""

    @staticmethod
    def arrange(keys: pd.DataFrame) -> tuple[Ints, Ints, pd.DataFrame]:
        """From aircraft, operation and timestamp: the row order, ``starts`` and ``operations``."""
        aircraft, operation = (
            pd.factorize(keys[name].astype("str"), sort=True)[0]
            for name in ("aircraft", "operation")
        )
        times = keys["timestamp"].to_numpy("datetime64[us]")
        first = pd.Series(times).groupby([aircraft, operation]).transform("min").to_numpy()
        # Operations with one time, as where only dates are known, go by number: 9 before 10.
        length = keys["operation"].astype("str").str.len().to_numpy()
        order = np.lexsort((times, operation, length, first, aircraft))
        starts = run_starts(aircraft[order], operation[order])
        operations = keys[["aircraft", "operation", "timestamp"]].iloc[order[starts]]
        types = {"aircraft": "str", "operation": "str", "timestamp": "datetime64[us]"}
        return order, starts, operations.astype(types).reset_index(drop=True)

    @cached_property
    def operation_of(self) -> Ints:
        """For each acquisition, its operation's position."""
        return run_numbers(self.starts, len(self.times))

    @cached_property
    def operation_times(self) -> Times:
        return self.operations["timestamp"].to_numpy("datetime64[us]")

    @cached_property
    def aircraft_starts(self) -> Ints:
        """Each aircraft's first operation."""
        return run_starts(pd.factorize(self.operations["aircraft"])[0])

    @cached_property
    def newest_operations(self) -> Ints:
        """Each aircraft's last operation."""
        return np.append(self.aircraft_starts[1:], len(self.starts)) - 1

    @cached_property
    def aircraft_of(self) -> Ints:
        """For each operation, its aircraft's position."""
        return run_numbers(self.aircraft_starts, len(self.starts))

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Each aircraft's operations."""
        starts = self.aircraft_starts.tolist()
        names = self.operations["aircraft"].iloc[starts]
        stops = [*starts[1:], len(self.starts)]
        return {name: slice(a, b) for name, a, b in zip(names, starts, stops, strict=True)}

    @cached_property
    def has_state(self) -> Bools:
        return np.logical_or.reduce(~np.isnan(self.state), axis=1)

    def for_each_operation(self, reducer: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce a row for each acquisition to a row for each operation."""
        if len(self.starts) == len(self.times):
            return values
        return reducer.reduceat(values, self.starts, axis=0)


@dataclass(frozen=True, eq=False)
class ComponentHistory:
    type: str
    component: str
    indicators: tuple[str, ...]
    acquisitions: Acquisitions
    values: Floats
    """Shape (acquisitions, indicators); NaN where there is no reading."""
    limits: dict[str, float] = field(default_factory=dict)
    """The fixed limits in use today, by indicator."""
    events: pd.DataFrame = field(default_factory=no_events)
    """Maintenance, with ``EVENT_COLUMNS``. It has no onsets: they are for scoring only."""
    serials: np.ndarray | None = None
    """For each operation, the installed part's serial or ``None``."""
    limit_levels: dict[str, str] = field(default_factory=dict)
    """Amber or red, for those of ``limits`` that are mandatory."""
    accepted: pd.DataFrame = field(default_factory=no_events)
    """The adjustments among ``events`` at which an analyst accepted the level then being read."""

    @cached_property
    def peaks(self) -> Floats:
        """Each operation's highest reading, shape (operations, indicators)."""
        return self.acquisitions.for_each_operation(np.fmax, self.values)

    @cached_property
    def installation_starts(self) -> Ints:
        """Each baseline's first operation: a part's first, or the first after an adjustment."""
        return self._starts_after(RENEWING_EVENTS)

    @cached_property
    def life_starts(self) -> Ints:
        """Each part's first operation: an aircraft's first, or after an event or a new serial."""
        return self._starts_after(LIFE_ENDING_EVENTS)

    @cached_property
    def accepted_starts(self) -> Ints:
        """The ``installation_starts`` that follow an accepted level, read on the same part."""
        starts = np.array(list(self._first_after(self.accepted, EVENTS)), dtype=int)
        if not len(starts):
            return starts
        return np.setdiff1d(np.intersect1d(starts, self.installation_starts), self.life_starts)

    def _first_after(self, events: pd.DataFrame, kinds: Collection[str]) -> Iterator[int]:
        acquisitions = self.acquisitions
        for event in records_of(events, kinds):
            if span := acquisitions.spans.get(event["aircraft"]):
                after = acquisitions.operation_times[span].searchsorted(event["timestamp"], "right")
                yield span.start + int(after)

    def _starts_after(self, events: tuple[str, ...]) -> Ints:
        acquisitions = self.acquisitions
        starts = set(acquisitions.aircraft_starts.tolist())
        starts.update(self._first_after(self.events, events))
        if self.serials is not None:
            known = np.flatnonzero(pd.notna(self.serials))
            is_new = self.serials[known[1:]] != self.serials[known[:-1]]
            is_new &= np.diff(acquisitions.aircraft_of[known]) == 0
            starts.update(known[1:][is_new].tolist())
        return np.array(sorted(starts - {len(acquisitions.starts)}), dtype=int)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Iterator[Self]:
        """A history for each type and component in a frame of readings.

        The frame has aircraft, operation, timestamp, component, indicator and value; optionally
        type and serial. Any other column is a flight parameter at that acquisition.
        """
        times = pd.to_datetime(frame["timestamp"], utc=True).dt.tz_localize(None)
        frame = frame.assign(timestamp=times, type=frame.get("type", DEFAULT_TYPE))
        others = frame.drop(columns=[*_KEY_COLUMNS, "indicator", "value"], errors="ignore")
        parameters = sorted(others.select_dtypes("number").columns)
        for (type_name, component), rows in frame.groupby(["type", "component"], observed=True):
            key = ["aircraft", "operation", "timestamp"]
            acquisition = rows.groupby(key, sort=False, observed=True).ngroup().to_numpy()
            firsts = rows.iloc[np.unique(acquisition, return_index=True)[1]]
            column, indicators = pd.factorize(rows["indicator"].astype("str"), sort=True)
            values = np.full((len(firsts), len(indicators)), np.nan)
            values[acquisition, column] = rows["value"].to_numpy(float)
            order, starts, operations = Acquisitions.arrange(firsts)
            firsts = firsts.iloc[order]
            acquisitions = Acquisitions(
                operations,
                starts,
                firsts["timestamp"].to_numpy("datetime64[us]"),
                tuple(parameters),
                firsts[parameters].to_numpy(float),
            )
            serials = firsts["serial"].to_numpy(object)[starts] if "serial" in firsts else None
            yield cls(
                str(type_name), str(component), tuple(indicators), acquisitions, values[order],
                serials=serials,
            )  # fmt: skip
