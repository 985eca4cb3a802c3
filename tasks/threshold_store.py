"""Writes threshold results to the warehouse."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.history import ComponentHistory
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts
from rotorwatch.warehouse.connection import Warehouse

TABLES = ("threshold_series", "threshold_operations", "threshold_explanations", "threshold_faults")


def store_verdicts(
    warehouse: Warehouse,
    history: ComponentHistory,
    verdicts: Mapping[str, Verdicts],
    settings: Settings,
) -> None:
    """What the ``alarms`` view needs for each operation, from every method's verdicts."""
    weights, conditioned = verdicts["flight_state"].weights, verdicts["conditioned"]
    acquisitions = history.acquisitions
    size = len(acquisitions.starts)
    stops = np.append(acquisitions.aircraft_starts[1:], size)[acquisitions.aircraft_of]
    rows = acquisitions.operations.assign(
        type=pd.Categorical.from_codes(np.zeros(size, dtype=int), [history.type]),
        component=pd.Categorical.from_codes(np.zeros(size, dtype=int), [history.component]),
        weight=0.0 if weights is None else weights,
        is_newest=stops - np.arange(size) <= settings.smoothing_radius,
        is_unfamiliar=_or(conditioned.is_unfamiliar, False),
        is_stateless=_or(conditioned.is_stateless, False),
    )
    shape = history.peaks.shape
    lists = {
        "peaks": history.peaks,
        "expected": _or(conditioned.expected, np.nan),
        "thresholds": conditioned.thresholds,
        "severities": _or(conditioned.severity, np.nan),
        "is_learning": _or(conditioned.is_learning, False),
    }
    if len(acquisitions.times) > size:
        lists["means"] = conditioned.values
    table = pa.Table.from_pandas(rows, preserve_index=False)
    for name, matrix in lists.items():
        table = table.append_column(name, as_lists(np.broadcast_to(matrix, shape)))
    warehouse.append("threshold_operations", table)
    warehouse.append("threshold_explanations", _explanations(history, conditioned))


def _explanations(history: ComponentHistory, verdicts: Verdicts) -> pa.Table:
    width = len(history.indicators)
    drivers = verdicts.drivers or [()] * width
    return pa.table(
        {
            "type": [history.type] * width,
            "component": [history.component] * width,
            "indicator": list(history.indicators),
            "direction": list(verdicts.directions or ["up"] * width),
            "drivers": pa.array([[name for name, _ in d] for d in drivers], pa.list_(pa.string())),
            "shares": pa.array(
                [[share for _, share in d] for d in drivers], pa.list_(pa.float64())
            ),
        }
    )


def _or(values: np.ndarray | None, default: float) -> np.ndarray | float:
    """A pinned model has nothing to say of a component that it does not know."""
    return default if values is None else values


def as_lists(matrix: np.ndarray) -> pa.Array:
    """Each row as one list, with NULL for NaN: in DuckDB a NaN is greater than any threshold."""
    flat = pa.array(np.ascontiguousarray(matrix).ravel(), from_pandas=True)
    return pa.FixedSizeListArray.from_arrays(flat, matrix.shape[1])
