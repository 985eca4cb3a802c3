"""Threshold results as the warehouse's rows, and as MLflow's runs."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Ints
from rotorwatch.core.history import Acquisitions, ComponentHistory
from rotorwatch.pipeline.context import Context
from rotorwatch.thresholds.metrics import COUNTS, SCORING_SETTINGS, with_rates
from rotorwatch.thresholds.model import ThresholdModel, method_named
from rotorwatch.thresholds.presentation import WHY_ABSENT, iac_against_bar, unjudged
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status, Verdicts
from rotorwatch.tracking.tracker import TrackedRun
from rotorwatch.warehouse.connection import Warehouse


class Places:
    """A number for each component of each aircraft, which its verdicts are stored under."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        self._ids: dict[tuple[str, ...], int] = {}

    def numbered(self, key: tuple[str, str], rows: pa.Table) -> pa.Table:
        """The ``verdict_rows`` of a type and component, ready to store."""
        aircraft = rows["aircraft"].combine_chunks()
        places = ((*key, name) for name in aircraft.dictionary.to_pylist())
        ids = pa.array([self._ids.setdefault(each, len(self._ids)) for each in places], pa.int32())
        return rows.drop_columns("aircraft").append_column("place_id", ids.take(aircraft.indices))

    def store(self) -> None:
        places = pd.DataFrame(list(self._ids), columns=["type", "component", "aircraft"])
        self._warehouse.append("threshold_places", places.reset_index(names="place_id"))


def verdict_rows(
    history: ComponentHistory,
    verdicts: Mapping[str, Verdicts],
    settings: Settings,
) -> pa.Table:
    """What the ``alarms`` view needs for each operation, from every method's verdicts."""
    weights, conditioned = verdicts["flight_state"].weights, verdicts["conditioned"]
    acquisitions = history.acquisitions
    size = len(acquisitions.starts)
    later = acquisitions.newest_operations[acquisitions.aircraft_of] - np.arange(size)
    columns = _operations(acquisitions)
    for name, values in {
        "weight": _or(weights, 0.0),
        "is_newest": later < settings.smoothing_radius,
        "health": np.round(_or(conditioned.health_index, np.nan), 2),
        "is_unfamiliar": _or(conditioned.is_unfamiliar, False),
        "is_stateless": _or(conditioned.is_stateless, False),
    }.items():
        columns[name] = pa.array(np.broadcast_to(values, size), from_pandas=True)
    shape = history.peaks.shape
    lists = {
        "peaks": history.peaks,
        "expected": _or(conditioned.expected, np.nan),
        "thresholds": conditioned.thresholds,
        "severities": _or(conditioned.severity, np.nan),
    }
    if len(acquisitions.times) > size or conditioned.by_rule:
        lists["means"] = conditioned.values
    for name, matrix in lists.items():
        columns[name] = _as_lists(np.broadcast_to(matrix, shape))
    # Nearly all are false throughout, which an empty list says in less room.
    is_learning = np.broadcast_to(_or(conditioned.is_learning, False), shape)
    has_any = is_learning.any(axis=1)
    columns["is_learning"] = pa.ListArray.from_arrays(
        np.append(0, np.cumsum(has_any) * shape[1]), is_learning[has_any].ravel()
    )
    return pa.table(columns)


def detector_rows(history: ComponentHistory, method: str, verdicts: Verdicts) -> pa.Table:
    """The same for an installed detector, whose threshold may differ at every operation."""
    lists = {
        "readings": verdicts.values,
        "thresholds": verdicts.thresholds,
        "severities": np.broadcast_to(_or(verdicts.severity, np.nan), verdicts.values.shape),
    }
    columns = _operations(history.acquisitions) | {
        "method": pa.repeat(method, len(verdicts.values))
    }
    return pa.table(columns | {name: _as_lists(matrix) for name, matrix in lists.items()})


def _operations(acquisitions: Acquisitions) -> dict[str, pa.Array]:
    columns = {
        name: pa.DictionaryArray.from_arrays(codes, names, safe=False)
        for name, (codes, names) in _coded_names(acquisitions).items()
    }
    return columns | {"timestamp": acquisitions.operation_times}


@lru_cache(maxsize=1)
def _coded_names(acquisitions: Acquisitions) -> dict[str, tuple[Ints, pa.Array]]:
    """As dictionaries, which are quicker to send and to store than a name in every row."""
    coded = {
        name: pd.factorize(acquisitions.operations[name]) for name in ("aircraft", "operation")
    }
    return {
        name: (codes.astype(np.int32), pa.array(names.tolist(), pa.string()))
        for name, (codes, names) in coded.items()
    }


def explanations(history: ComponentHistory, verdicts: Verdicts) -> pa.Table:
    width = len(history.indicators)
    drivers = verdicts.drivers or [()] * width
    kinds = [history.quantities.get(name) for name in history.indicators]
    return pa.table(
        {
            "type": [history.type] * width,
            "component": [history.component] * width,
            "indicator": list(history.indicators),
            "direction": list(verdicts.directions or ["up"] * width),
            "kind": [each.kind if each else "level" for each in kinds],
            "amplitude": pa.array([each and each.amplitude for each in kinds], pa.string()),
            "drivers": pa.array([[name for name, _ in d] for d in drivers], pa.list_(pa.string())),
            "shares": pa.array(
                [[share for _, share in d] for d in drivers], pa.list_(pa.float64())
            ),
        }
    )


def _or(values: np.ndarray | None, default: float) -> np.ndarray | float:
    """A pinned model has nothing to say of a component that it does not know."""
    return default if values is None else values


def _as_lists(matrix: np.ndarray) -> pa.Array:
    """Each row as one list, with NULL for NaN: in DuckDB a NaN is greater than any threshold."""
    flat = np.ascontiguousarray(matrix, float).ravel()
    # Arrow's own search for NaN goes value by value.
    is_valid = ~np.isnan(flat)
    bits = None if is_valid.all() else pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    values = pa.Array.from_buffers(pa.float64(), len(flat), [bits, pa.py_buffer(flat)])
    starts = np.arange(0, len(flat) + 1, matrix.shape[1], dtype=np.int32)
    return pa.ListArray.from_arrays(starts, values)


_MAX_INDICATOR_METRICS = 50


def log_method(
    context: Context,
    model: ThresholdModel,
    series: pd.DataFrame,
    faults: pd.DataFrame,
    scores: dict[str, float],
    tags: dict[str, str],
) -> str | None:
    by_indicator = with_rates(series.groupby("indicator")[COUNTS].sum())
    settings = context.settings.of(Settings)
    # A pinned model has the settings that it was fitted with.
    used = next((fitted.settings for fitted in model.components.values()), settings)
    params = used.model_dump(mode="json", include=set(method_named(model.method).setting_names))
    params |= settings.model_dump(include=SCORING_SETTINGS)
    indicator_scores = {
        f"{rate}.{indicator}": value
        for rate in ("iac", "bar")
        for indicator, value in by_indicator[rate].head(_MAX_INDICATOR_METRICS).items()
        if np.isfinite(value)
    }
    is_judged = (series["status"] == Status.OK).any()
    charts = {}
    if is_judged:
        charts["iac_against_bar"] = iac_against_bar("Each indicator", {model.method: series})
    return context.track(
        TrackedRun(
            model.method,
            params={"method": model.method} | _flattened(params),
            metrics=scores | indicator_scores,
            why_absent=WHY_ABSENT if is_judged else dict.fromkeys(scores, unjudged(series)),
            tags=tags,
            tables={
                "series": series.drop(columns="position"),
                "indicators": by_indicator.reset_index(),
                "faults": faults,
            },
            charts=charts,
        )
    )


def _flattened(params: dict[str, object]) -> dict[str, object]:
    """A column for each nested setting, so that the compare view can tell runs apart."""
    flat: dict[str, object] = {}
    for name, value in params.items():
        is_section = isinstance(value, dict) and 0 < len(value) <= 40
        items = value.items() if isinstance(value, dict) and is_section else [("", value)]
        flat |= {f"{name}.{key}".rstrip("."): item for key, item in items}
    return flat
