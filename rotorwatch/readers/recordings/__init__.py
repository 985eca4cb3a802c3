"""Reads flight recorder files: tables, Garmin, PX4, ArduPilot and DASHlink."""

from pathlib import Path

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.recording import Recording
from rotorwatch.readers.recordings.channels import prepare
from rotorwatch.readers.recordings.formats import read_logs
from rotorwatch.readers.recordings.split import flight_name, split_flights
from rotorwatch.settings.ingest import IngestSettings

__all__ = ["read_recordings"]


def read_recordings(
    path: Path | str,
    aircraft: str | None = None,
    *,
    fleet: Fleet | None = None,
    settings: IngestSettings | None = None,
) -> list[Recording]:
    """The recordings in one file, with no workspace and so without the expectation suite.

    ``aircraft`` is for rows that name none, and defaults to the file's folder. ``fleet`` gives the
    channel names of fleet.toml. Raises ``InputError`` with the cause if the file cannot be read.
    """
    path = Path(path)
    aircraft = aircraft or path.absolute().parent.name
    logs = read_logs(path, settings or IngestSettings())
    recordings = []
    for log in logs:
        log.blocks = prepare(log, aircraft, fleet or Fleet())
        flights = split_flights(log, aircraft, flight_name(path.name, log, logs))
        recordings += [flight.recording for flight in flights]
    return recordings
