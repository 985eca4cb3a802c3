"""Gathers one aircraft's abnormal flights into episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from rotorwatch.systems.rule import Verdict
from rotorwatch.systems.selection import Event, Flight
from rotorwatch.systems.settings import Settings


@dataclass
class Episode:
    flights: list[Flight] = field(default_factory=list)
    """The abnormal ones."""
    ended: Literal["cleared", "maintained"] | None = None
    severity: float = 0
    is_red: bool = False
    normal_since: int = 0
    """Normal flights since the last abnormal one."""


def find_episodes(
    judged: Sequence[tuple[Flight, Verdict]], events: Sequence[Event], settings: Settings
) -> list[Episode]:
    """An episode ends with a repair, or with a run of normal flights. An inspection mends nothing.

    ``judged`` is in time order. A flight with no verdict is not in it, and so clears nothing.
    """
    repairs = [(event.timestamp, None) for event in events if event.event != "inspection"]
    flights = [(flight.timestamp, (flight, verdict)) for flight, verdict in judged]
    episodes: list[Episode] = []
    in_a_row = 0
    for _, entry in sorted([*flights, *repairs], key=lambda item: item[0]):
        current = episodes[-1] if episodes and not episodes[-1].ended else None
        if entry and entry[1].abnormal:
            if current is None:
                episodes.append(current := Episode())
            current.flights.append(entry[0])
            current.severity = max(current.severity, entry[1].severity)
            current.normal_since, in_a_row = 0, in_a_row + 1
            is_persistent = in_a_row >= settings.red_flights
            red_from = settings.red_severity if is_persistent else settings.red_at_once
            current.is_red |= current.severity >= red_from
            continue
        in_a_row = 0
        if current and entry is None:
            current.ended = "maintained"
        elif current:
            current.normal_since += 1
            if current.normal_since >= settings.clearing_flights:
                current.ended = "cleared"
    return episodes
