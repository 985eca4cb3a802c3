"""Dynon SkyView's user data log and black box log."""

import re

import numpy as np
import pandas as pd

from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.readers.recordings import exports
from rotorwatch.readers.recordings.log import Log
from rotorwatch.readers.recordings.messages import BOOT_SPACING_S

_HEADER = re.compile(
    rb"^(?=.*Session[ _]Time)(?=.*(?:GPS[ _]Date|System[ _]Time))", re.IGNORECASE | re.MULTILINE
)
_ALIASES = {"Session Time": "time_s", "GPS Date & Time": "timestamp"}
# The GPS date is a little behind for a moment. Far more, and the unit has been off.
_SWITCHED_OFF_S = 60
_ROWS_COMPARED = 9


def is_dynon(content: bytes) -> bool:
    return exports.head_matches(_HEADER, content)


def read_dynon(content: bytes, settings: IngestSettings) -> Log:
    _, grid = exports.read_grid(exports.plain_text(content, settings), _HEADER, settings, _ALIASES)
    grid.cells = grid.cells.drop_columns(list({"System Time"} & set(grid.cells.column_names)))
    log = exports.export_log("dynon", grid, settings.model_copy(update={"timezone": "UTC"}), {})
    (block,) = log.blocks
    # A download holds every session since the last, and each counts from its own power-on.
    seconds = pd.Series(block.seconds)
    steps = seconds - seconds.ffill().shift()
    is_new = steps < 0
    if block.epoch_s is not None:
        offsets = pd.Series(block.epoch_s - block.seconds).dropna()
        usual = offsets.rolling(_ROWS_COMPARED, center=True, min_periods=1).median()
        has_moved = (usual.diff().abs() > _SWITCHED_OFF_S).reindex(seconds.index, fill_value=False)
        is_new |= has_moved & (steps > 2 * steps.median())
    block.seconds = block.seconds + BOOT_SPACING_S * np.cumsum(is_new.to_numpy())
    exports.steady_dates(block)
    return log
