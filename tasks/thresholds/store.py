"""Threshold results as the warehouse's rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.history import ComponentHistory
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Verdicts

SUMMARY_TABLES = ("threshold_series", "threshold_explanations", "threshold_faults")


def verdict_rows(
    history: ComponentHistory,
    verdicts: Mapping[str, Verdicts],
    settings: Settings,
) -> pa.Table:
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
        health=conditioned.health.index.round(2) if conditioned.health else np.nan,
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
    return table


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """Components differ in their number of indicators, so their lists get one common type."""

    def loosened(field: pa.Field) -> pa.Field:
        is_list = pa.types.is_fixed_size_list(field.type)
        return field.with_type(pa.list_(field.type.value_type)) if is_list else field

    parts = [table.cast(pa.schema(map(loosened, table.schema))) for table in tables]
    return pa.concat_tables(parts, promote_options="default")


def explanations(history: ComponentHistory, verdicts: Verdicts) -> pa.Table:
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
