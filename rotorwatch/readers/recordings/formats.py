"""Recognises a recorder file by its content, and reads it."""

from pathlib import Path

from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.table import LAYOUT, table_log
from rotorwatch.readers.tables import read_table
from rotorwatch.settings.shared import IngestSettings


def read_logs(path: Path, settings: IngestSettings) -> list[Log]:
    return [table_log(grid, settings) for grid in read_table(path, LAYOUT, settings)]
