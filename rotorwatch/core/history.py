"""One component's indicators across the aircraft of one type, as arrays."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self
from uuid import UUID, uuid4

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Floats, Ints, Times, run_numbers, run_starts
from rotorwatch.core.fleet import DEFAULT_TYPE
from rotorwatch.core.limits import Limit
from rotorwatch.core.names import in_regime
from rotorwatch.core.parts import ACTIONS, OVERHAUL, Stay, predecessors, serial_key
from rotorwatch.core.quantities import Quantity

EVENT_COLUMNS = {"aircraft": "str", "timestamp": "datetime64[us]", "event": "str"}
FAULT_EVENTS = ("fault", "failure")
LIFE_ENDING_EVENTS = (*FAULT_EVENTS, "replacement")
"""After one of these the component is repaired or new."""
RENEWING_EVENTS = (*LIFE_ENDING_EVENTS, "adjustment")
"""After one of these the readings start from a new baseline. An adjusted part keeps its age."""
EVENTS = (*RENEWING_EVENTS, "inspection", *ACTIONS)
_KEY_COLUMNS = ("type", "aircraft", "operation", "timestamp", "component", "serial", "hours")


def no_events() -> pd.DataFrame:
    return pd.DataFrame(columns=list(EVENT_COLUMNS)).astype(EVENT_COLUMNS)


def records_of(events: pd.DataFrame, kinds: Collection[str]) -> list[dict[str, Any]]:
    """The rows of those kinds, with NumPy's times. To filter the frame takes ten times as long."""
    if not len(events):
        return []
    rows = [row for row, kind in enumerate(events["event"].tolist()) if kind in kinds]
    columns = {str(name): column.to_numpy() for name, column in events.items()} if rows else {}
    return [{name: column[row] for name, column in columns.items()} for row in rows]


class Calendar(NamedTuple):
    """The fleet's operations in order of time."""

    times: Times
    """Each once."""
    ranks: Ints
    """For each operation, its place in ``times``."""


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
    identity: UUID = field(default_factory=uuid4, init=False, repr=False)
    """It goes with each copy that a worker is sent, so what was worked out for one serves all."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Acquisitions) and other.identity == self.identity

    def __hash__(self) -> int:
        return hash(self.identity)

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
    def calendar(self) -> Calendar:
        return Calendar(*np.unique(self.operation_times, return_inverse=True))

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
    limits: Mapping[str, tuple[Limit, ...]] = field(default_factory=dict)
    """The fixed limits in use today, by indicator."""
    events: pd.DataFrame = field(default_factory=no_events)
    """Maintenance, with ``EVENT_COLUMNS``. It has no onsets: they are for scoring only.

    An ``overhaul`` just before a part's first operation says that it was renewed since its last.
    """
    serials: np.ndarray | None = None
    """For each operation, the installed part's serial or ``None``."""
    accepted: pd.DataFrame = field(default_factory=no_events)
    """The adjustments among ``events`` at which an analyst accepted the level then being read."""
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    """The indicators that are not plain levels."""
    as_read: Mapping[str, Floats] = field(default_factory=dict)
    """The readings of those whose ``values`` are a counter's rate or a vector's change."""
    other_positions: tuple["ComponentHistory", ...] = ()
    """The components that its parts have come from or gone to, such as the other engine."""
    guests: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """Once those are joined to it, the aircraft and component that each added name stands for."""

    def readings(self, indicator: str) -> Floats:
        """For each acquisition, as the file gave it."""
        return self.as_read.get(indicator, self.values[:, self.indicators.index(indicator)])

    @property
    def own_operations(self) -> slice:
        """All but those of its ``guests``, which come last."""
        spans, size = self.acquisitions.spans, len(self.acquisitions.starts)
        return slice(0, min((spans[name].start for name in self.guests), default=size))

    @cached_property
    def is_derived(self) -> Bools:
        """For each indicator, whether it is a counter or an angle."""
        kinds = map(self.quantities.get, self.indicators)
        return np.array([bool(each and each.is_derived) for each in kinds], dtype=bool)

    @property
    def levels(self) -> "ComponentHistory":
        """With no reading of any counter or angle."""
        return self._levels if self.is_derived.any() else self

    @cached_property
    def _levels(self) -> "ComponentHistory":
        return replace(self, values=np.where(self.is_derived, np.nan, self.values))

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

    @cached_property
    def returns(self) -> dict[int, int]:
        """Where a serial that was read before is fitted: to the operation after its last stay."""
        if self._parts is None:
            return {}
        acquisitions, starts = self.acquisitions, self.life_starts
        keys = np.maximum.reduceat(self._parts, starts)
        firsts = starts[run_starts(keys, acquisitions.aircraft_of[starts])]
        stops, times = np.append(firsts[1:], len(self._parts)), acquisitions.operation_times
        is_over = ~np.isin(stops - 1, acquisitions.newest_operations)
        places = [self.guests.get(name, (name, self.component)) for name in acquisitions.spans]
        stays = [
            Stay(None if key < 0 else key, times[first], times[stop - 1], over, *places[at][::-1])
            for key, first, stop, over, at in zip(
                keys[starts.searchsorted(firsts)].tolist(),
                firsts,
                stops,
                is_over.tolist(),
                acquisitions.aircraft_of[firsts].tolist(),
                strict=True,
            )
        ]
        return {int(firsts[at]): int(stops[before]) for at, before in predecessors(stays).items()}

    @cached_property
    def moves(self) -> dict[int, int]:
        """The ``returns`` of parts that were not renewed meanwhile."""
        renewed = set(self._first_after(self.events, [OVERHAUL])) if self.returns else set()
        return {start: stop for start, stop in self.returns.items() if start not in renewed}

    @cached_property
    def baselines(self) -> list[list[range]]:
        """The operations of each baseline: a range for each installation that it went through."""
        return self._followed(self.installation_starts)

    @cached_property
    def lives(self) -> list[list[range]]:
        """The same of each life."""
        return self._followed(self.life_starts)

    def is_same_serial(self, operation: int, other: int) -> bool:
        """As far as the serials tell."""
        own = () if self._parts is None else self._parts[[operation, other]].tolist()
        return len(set(own) - {-1}) <= 1

    def _followed(self, starts: Ints) -> list[list[range]]:
        bounds = [*starts.tolist(), len(self.acquisitions.starts)]
        stop_of, onward = dict(pairwise(bounds)), {b: a for a, b in self.moves.items()}
        found = [[range(start, stop)] for start, stop in stop_of.items() if start not in self.moves]
        for stays in found:
            while (start := onward.get(stays[-1].stop)) is not None:
                stays.append(range(start, stop_of[start]))
        return found

    @cached_property
    def _parts(self) -> Ints | None:
        """For each operation, a number for its serial, or -1."""
        if self.serials is None:
            return None
        codes, written = pd.factorize(self.serials)
        keys = pd.factorize(np.array([serial_key(str(each)) for each in written], object))[0]
        return np.asarray(np.append(keys, -1)[codes])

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
        if self._parts is not None:
            known = np.flatnonzero(self._parts >= 0)
            is_new = np.diff(self._parts[known]) != 0
            is_new &= np.diff(acquisitions.aircraft_of[known]) == 0
            starts.update(known[1:][is_new].tolist())
        return np.array(sorted(starts - {len(acquisitions.starts)}), dtype=int)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Iterator[Self]:
        """A history for each type and component in a frame of readings.

        The frame has aircraft, operation, timestamp, component, indicator and value; optionally
        type, serial and regime. Any other column but hours is a flight parameter there.
        """
        times = pd.to_datetime(frame["timestamp"], utc=True).dt.tz_localize(None)
        frame = frame.assign(timestamp=times, type=frame.get("type", DEFAULT_TYPE))
        if "regime" in frame and (
            frame["regime"].dtype.kind == "O" or frame["regime"].isna().all()
        ):
            regimes = frame["regime"].astype(object).where(frame["regime"].notna(), None)
            frame["indicator"] = list(map(in_regime, frame["indicator"].astype("str"), regimes))
            frame = frame.drop(columns="regime")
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
