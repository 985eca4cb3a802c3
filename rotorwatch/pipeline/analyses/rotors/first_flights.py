"""Chooses the flights that stand in for labelled ones, and words the wait for them."""

from dataclasses import dataclass

from rotorwatch.core.airframe import motor_channels
from rotorwatch.pipeline.analyses.rotors.scope import WatchedType
from rotorwatch.pipeline.context import Context
from rotorwatch.rotors.limits import MIN_PARTS
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.signals import AIRBORNE_CHANNELS
from rotorwatch.rotors.training import why_not_a_first_flight
from rotorwatch.rotors.vibration import vibration_channels
from rotorwatch.warehouse.recordings import FlightEntry, load_recording


@dataclass(frozen=True)
class FirstFlights:
    entries: list[FlightEntry]
    """Three for each aircraft and adjustment that has no flight labelled healthy."""
    wait: str
    """What to tell the analyst while there are none."""


def first_flights(
    context: Context, watched: WatchedType, table: RotorsTable, settings: Settings
) -> FirstFlights:
    chosen, most, obstacle = [], 0, ""
    channels = (*table.channels, *AIRBORNE_CHANNELS)
    is_motion_taught = watched.has_healthy_label
    for entries in watched.unlabelled_periods():
        usable = []
        for entry in filter(direct_channels, entries) if is_motion_taught else entries:
            recording = load_recording(context.warehouse, entry, channels)
            if reason := why_not_a_first_flight(recording, table, settings):
                obstacle = f" ({entry.aircraft} {entry.flight} does not count: {reason})"
                continue
            usable.append(entry)
            if len(usable) == MIN_PARTS:
                chosen += usable
                break
        most = max(most, len(usable))
    wait = (
        f"it starts when an aircraft has {MIN_PARTS} flights, and the most so far is {most}"
        f"{obstacle}; or label sound flights in labels/, with the subject rotors and the label "
        "healthy"
    )
    return FirstFlights(sorted(chosen, key=lambda entry: entry.timestamp), wait)


def direct_channels(entry: FlightEntry) -> list[str]:
    """Those of the balance and vibration tests."""
    return [*motor_channels(entry.channels), *vibration_channels(entry.channels)]
