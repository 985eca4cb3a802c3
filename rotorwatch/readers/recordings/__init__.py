"""Reads flight recorder files: tables, avionics, autopilots, ARINC 717 and DASHlink."""

from functools import partial
from pathlib import Path

from rotorwatch.core.fleet import Fleet
from rotorwatch.core.recording import Recording
from rotorwatch.readers.recordings.arinc717.layout import layout_of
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
    channel names and frame layouts of fleet.toml. Raises ``InputError`` if the file cannot be read.
    """
    path = Path(path)
    aircraft = aircraft or path.absolute().parent.name
    fleet = fleet or Fleet()
    logs = read_logs(path, settings or IngestSettings(), partial(layout_of, fleet, aircraft))
    recordings = []
    for log in logs:
        log.blocks = prepare(log, aircraft, fleet)
        flights = split_flights(log, aircraft, flight_name(path.name, log, logs))
        recordings += [flight.recording for flight in flights]
    return recordings
