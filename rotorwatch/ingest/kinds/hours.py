"""The ``hours`` column of ``indicators/``: the airframe's total when a row was acquired."""

import re

import numpy as np
import pyarrow as pa

from rotorwatch.ingest.kinds.records import Records
from rotorwatch.readers.tables.grid import Grid, Parsed, distinct, is_text

HOURS = "hours"
HOURS_ALIASES = (
    "airframe_hours", "airframe_hrs", "aircraft_hours", "af_hours", "total_hours", "ttaf", "ttsn",
)  # fmt: skip
_WITH_MINUTES = re.compile(r"\s*(\d{1,6}):([0-5]\d)(?::([0-5]\d))?\s*")


def make_hours_decimal(grid: Grid) -> None:
    """In place, where hours are written as a technical log has them (``1234:30``) or as spans."""
    if HOURS not in grid.cells.column_names:
        return
    column = grid.cells[HOURS]
    if pa.types.is_duration(column.type):
        hours = column.to_numpy() / np.timedelta64(1, "h")
    elif is_text(column.type):
        texts, positions = distinct(column)
        written = texts.to_pylist()
        matches = [_WITH_MINUTES.fullmatch(text or "") for text in written]
        if not any(matches):
            return
        # What is not a time stays text, so that it is reported as any unreadable number is.
        if any(text and text.strip() and not at for text, at in zip(written, matches, strict=True)):
            mixed = [
                f"{_decimal(at):.6f}" if at else text
                for text, at in zip(written, matches, strict=True)
            ]
            hours = pa.array(mixed, pa.string()).take(positions)
        else:
            hours = np.array([_decimal(at) if at else np.nan for at in matches])[positions]
    else:
        return
    place = grid.cells.column_names.index(HOURS)
    grid.cells = grid.cells.set_column(place, HOURS, pa.array(hours))


def _decimal(match: re.Match[str]) -> float:
    return int(match[1]) + int(match[2]) / 60 + int(match[3] or 0) / 3600


def keep_hours(rows: Records, hours: Parsed) -> None:
    """Give one record for each row its hours. A row loads without those that cannot be true."""
    is_impossible = np.isinf(hours.values) | (hours.values < 0)
    lost = hours.problems | dict.fromkeys(
        np.flatnonzero(is_impossible).tolist(), "is negative or not finite"
    )
    rows.lost_cells += [(row, HOURS, f"{HOURS} {why}") for row, why in lost.items()]
    rows.frame[HOURS] = np.where(is_impossible, np.nan, hours.values)
    totals = rows.frame.groupby(["aircraft", "timestamp"], observed=True)[HOURS].max().dropna()
    steps = totals.groupby("aircraft", observed=True).diff()
    # As the view flying_hours decides: each flight's own length falls half of the time.
    if (falls := int((steps < 0).sum())) > max(1, (steps.abs() > 0).sum() / 4):
        rows.notes.append(
            f"its hours fall {falls:,} times, so they are not the airframe's total and give no "
            "flying hours"
        )
