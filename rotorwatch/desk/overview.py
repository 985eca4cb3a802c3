"""How each component of each aircraft stands, and which way it is going."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np

from rotorwatch.core.text.wording import natural_order
from rotorwatch.desk import links
from rotorwatch.report.fleet_status import STATE_TITLES, AircraftStatus, SubjectStatus
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

POINTS = 30
MEASURES = {
    "health": "Health index",
    "system": "Departure from normal",
    "rotors": "Rotor score",
    "takeoff": "Departure from a typical takeoff",
}
"""Each is a multiple of the level at which it alarms, so more is worse."""
_LATEST = 5
"""So many readings have a median that two stray ones cannot move."""
_MOVE = 0.5
"""Half of the way to an alarm; or, above that level, half as much again."""
_MOST_IN_SIGHT = 30
"""More columns than this may scroll, so those with a red come first."""
_RECORDS = ("set_aside", "rejected")
"""These gaps are on a file, and not on a component."""
_RANKS = {state: rank for rank, state in enumerate(STATE_TITLES)}
Place = tuple[str, str]


def _is_above(value: float, other: float) -> bool:
    return value - other > _MOVE * max(other, 1)


@dataclass(frozen=True)
class Trend:
    measure: str
    values: Sequence[float]
    """The last ``POINTS``, oldest first."""

    @cached_property
    def direction(self) -> str:
        """The latest readings against the earlier half. It describes, and raises no alert.

        A newest reading that has leapt past the alarm level is too little to move a median.

        >>> [Trend("health", [0.1] * 9 + v).direction for v in ([2] * 3, [9, 0.1], [0.1, 9])]
        ['rising', 'steady', 'up suddenly']
        >>> [Trend("health", v).direction for v in ([4], [4, 4], [0.1, 0.1, 4])]
        ['', '', 'up suddenly']
        """
        half, newest = len(self.values) // 2, self.values[-1]
        if not half:
            return ""
        before, now = median(self.values[:half]), median(self.values[-min(_LATEST, half) :])
        is_long = len(self.values) > _LATEST
        if is_long and _is_above(now, before):
            return "rising"
        if newest > 1 and _is_above(newest, now if is_long else before):
            return "up suddenly"
        if not is_long:
            return ""
        return "falling" if _is_above(before, now) else "steady"

    @property
    def arrow(self) -> str:
        return {"rising": "↗", "up suddenly": "↗", "falling": "↘"}.get(self.direction, "")

    @property
    def words(self) -> str:
        newest = self.values[-1]
        shown = f"{newest:,.2f}"
        return ", ".join(filter(None, (f"{MEASURES[self.measure]} {shown}", self.direction)))

    @cached_property
    def sketch(self) -> tuple[str, float]:
        """Points in a box of 100 by 24, and the height of the alarm level.

        The scale is logarithmic and reaches at least twice that level, so a healthy line lies low.
        """
        heights = np.log1p(np.clip([*self.values, 1], 0, 1e12))
        y = 22 - 20 * heights / max(heights.max(), np.log(3))
        x = np.linspace(2, 98, len(self.values)) if len(self.values) > 1 else [98]
        points = [f"{a:.0f},{b:.1f}" for a, b in zip(x, y, strict=False)]
        return " ".join([*points, points[-1]]), round(float(y[-1]), 1)


@dataclass
class Cell:
    """One component of one aircraft."""

    aircraft: str
    subject: str
    entry: SubjectStatus | None = None
    trend: Trend | None = None
    alerts: list[Mapping[str, Any]] = field(default_factory=list)
    """Its own that are live, the most pressing first."""
    echoes: list[Mapping[str, Any]] = field(default_factory=list)
    """Live alerts that it shows too, whose likeliest source is another component."""
    is_closed_but_showing: bool = False

    @property
    def gap(self) -> str | None:
        return self.entry.gap if self.entry else None

    @cached_property
    def state(self) -> str:
        """A key of ``STATE_TITLES``."""
        if levels := {alert["level"] for alert in self.alerts or self.echoes}:
            return "red" if "red" in levels else "amber"
        if self.gap or not self.entry:
            return self.gap or "not_assessed"
        return "closed" if self.is_closed_but_showing else "clear"

    @property
    def is_echo(self) -> bool:
        return bool(self.echoes and not self.alerts)

    @property
    def mark(self) -> str:
        """It tells the state with no colour. An alert on a part that also has a gap shows both."""
        marks = {"red": "▲△", "amber": "◆◇", "clear": "✓", "closed": "■"}
        mark = marks.get(self.state, "?")[-1 if self.is_echo else 0]
        return mark + "?" * bool(self.gap and self.gap != self.state)

    @property
    def rank(self) -> tuple[int, bool, bool]:
        is_rising = self.trend is not None and self.trend.arrow == "↗"
        return _RANKS[self.state], self.is_echo, not is_rising

    @property
    def address(self) -> str:
        return links.component({"aircraft": self.aircraft, "component": self.subject})

    @property
    def words(self) -> str:
        """All that the cell shows, for a tooltip and a screen reader."""
        told = [STATE_TITLES[self.state]]
        told += [f"it also shows alert {alert['id']}" for alert in self.echoes[: self.is_echo]]
        told += [STATE_TITLES[self.gap]] if self.gap and self.gap != self.state else []
        told += [self.trend.words] if self.trend else []
        return f"{self.aircraft} {self.subject}: {'; '.join(told)}"


@dataclass(frozen=True)
class Overview:
    """What the pages need of every aircraft, and only a run changes."""

    trends: Mapping[Place, Trend]
    echoes: Mapping[Place, Sequence[int]]
    type_of: Callable[[str], str]
    names: Mapping[str, str]
    """By spelling. An analysis may spell a component as ``fleet.toml`` does."""

    @classmethod
    def read(cls, warehouse: Warehouse) -> "Overview":
        warehouse.execute("desk_overview.measures")
        trends = warehouse.execute("desk_overview.trends", points=POINTS).fetchall()
        echoes = warehouse.execute("desk_overview.echoes").fetchall()
        return cls(
            {(aircraft, subject.lower()): Trend(*rest) for aircraft, subject, *rest in trends},
            {(aircraft, subject.lower()): ids for aircraft, subject, ids in echoes},
            stored_fleet(warehouse).type_of,
            dict(warehouse.execute("desk_overview.component_names").fetchall()),
        )

    def cells(self, status: AircraftStatus) -> dict[str, Cell]:
        """By the component's name in lower case."""
        cells: dict[str, Cell] = {}

        def cell(spelling: str) -> Cell:
            subject = self.names.get(spelling, spelling)
            trend = self.trends.get((status.name, subject.lower()))
            return cells.setdefault(subject.lower(), Cell(status.name, subject, trend=trend))

        for entry in status.coverage:  # the most serious comes first
            if entry.gap not in _RECORDS and (own := cell(entry.subject)).entry is None:
                own.entry = entry
        for alert in status.alerts:
            cell(alert["subject"]).alerts.append(alert)
        for alert in status.closed:
            cell(alert["subject"]).is_closed_but_showing = True
        live = {alert["id"]: alert for alert in status.alerts}
        for key, each in cells.items():
            each.echoes = [live[n] for n in self.echoes.get((status.name, key), ()) if n in live]
        return cells


@dataclass(frozen=True)
class TypeGrid:
    """The aircraft of one type, against the components that any of them has."""

    name: str
    columns: list[str]
    rows: list[tuple[AircraftStatus, list[Cell | None]]]


def type_grids(overview: Overview, statuses: Sequence[AircraftStatus]) -> list[TypeGrid]:
    """``statuses`` come most pressing first. So do the types, and then the larger first."""
    by_type = defaultdict(list)
    for status in statuses:
        by_type[overview.type_of(status.name)].append((status, overview.cells(status)))
    grids = []
    for name, members in by_type.items():
        titles = {key: cell.subject for _, cells in members for key, cell in cells.items()}
        keys = sorted(titles, key=natural_order)
        if len(keys) > _MOST_IN_SIGHT:
            red = {key for _, cells in members for key in cells if cells[key].state == "red"}
            keys.sort(key=lambda key: key not in red)
        rows = [(status, [cells.get(key) for key in keys]) for status, cells in members]
        grids.append(TypeGrid(name, [titles[key] for key in keys], rows))
    return sorted(grids, key=lambda grid: (_RANKS[grid.rows[0][0].state], -len(grid.rows)))


def by_urgency(statuses: Sequence[AircraftStatus]) -> list[AircraftStatus]:
    return sorted(statuses, key=lambda status: _RANKS[status.state])
