"""Writes threshold results to the warehouse."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.history import ComponentHistory
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts
from rotorwatch.warehouse.connection import Warehouse

TABLES = ("threshold_series", "threshold_operations", "threshold_faults")


def store_verdicts(
    warehouse: Warehouse,
    history: ComponentHistory,
    verdicts: Mapping[str, Verdicts],
    settings: Settings,
) -> None:
    """What the ``alarms`` view needs for each operation, from every method's verdicts."""
    weights = verdicts["flight_state"].weights
    acquisitions = history.acquisitions
    size = len(acquisitions.starts)
    stops = np.append(acquisitions.aircraft_starts[1:], size)[acquisitions.aircraft_of]
    rows = acquisitions.operations.assign(
        type=pd.Categorical.from_codes(np.zeros(size, dtype=int), [history.type]),
        component=pd.Categorical.from_codes(np.zeros(size, dtype=int), [history.component]),
        weight=0.0 if weights is None else weights,
        is_newest=stops - np.arange(size) <= settings.smoothing_radius,
    )
    table = pa.Table.from_pandas(rows, preserve_index=False)
    warehouse.append("threshold_operations", table.append_column("peaks", as_lists(history.peaks)))


def as_lists(matrix: np.ndarray) -> pa.Array:
    """Each row as one list, with NULL for NaN: in DuckDB a NaN is greater than any threshold."""
    flat = pa.array(np.ascontiguousarray(matrix).ravel(), from_pandas=True)
    return pa.FixedSizeListArray.from_arrays(flat, matrix.shape[1])
