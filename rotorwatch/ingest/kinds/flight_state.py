"""The ``flight_state/`` folder."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.errors import InputError
from rotorwatch.core.names import parameter_name
from rotorwatch.ingest.kinds.kind import Loading
from rotorwatch.ingest.kinds.records import (
    DUPLICATE_COLUMN,
    Records,
    read_columns,
    read_measurements,
)
from rotorwatch.ingest.kinds.table_kind import TableKind
from rotorwatch.readers.tables import Grid, Layout
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.warehouse.connection import Warehouse

_COUNT_COLUMN = "parameter_count"
_OWN_COLUMNS = ("aircraft", "timestamp", "line", _COUNT_COLUMN, DUPLICATE_COLUMN)


class FlightState(TableKind):
    folder = "flight_state"
    tables = ("state_samples", "state_parameters")
    # An operation's number is known so that it is not taken for a flight parameter.
    layout = Layout(
        required=("aircraft", "timestamp"),
        optional=("operation", "flight"),
        aliases={"aircraft_id": "aircraft"},
    )
    template_columns = ("aircraft", "timestamp", "airspeed_kt", "torque_pct")
    keys = ("aircraft", "timestamp")
    version = 2

    def records(self, grid: Grid, settings: IngestSettings) -> Records:
        records = read_columns(grid, settings, names=("aircraft",), times=("timestamp",))
        parameters: dict[str, np.ndarray] = {}
        for header, column in read_measurements(grid, self.layout.known, settings, records).items():
            name = parameter_name(header)
            name += "_" if name in _OWN_COLUMNS else ""
            if name in parameters:
                raise InputError(f"two columns both read as the parameter {name}")
            finite = column.without(np.isinf(column.values), "is not finite")
            records.lose_cells(name, finite.problems)
            parameters[name] = finite.values
        if not parameters and len(records.frame):
            raise InputError("it has no column of numbers for a flight parameter")
        readings = pd.DataFrame(parameters, index=records.frame.index)
        counts = readings.notna().sum(axis=1).rename(_COUNT_COLUMN)
        records.frame = pd.concat([records.frame, readings, counts], axis=1)
        for row, _, reason in records.lost_cells:
            if not counts[row]:
                records.problems.setdefault(row, reason)
        return records

    def prepare(self, loading: Loading, accepted: pd.DataFrame) -> tuple[list[str], pa.Table]:
        parameters = [name for name in accepted.columns if name not in _OWN_COLUMNS]
        readings = pa.array(accepted[parameters].to_numpy(float).ravel(), from_pandas=True)
        starts = np.arange(len(accepted) + 1) * len(parameters)
        samples = {
            "line": accepted["line"].to_numpy(np.int32),
            "aircraft": pa.array(accepted["aircraft"]).cast(pa.string()),
            "timestamp": accepted["timestamp"].to_numpy("datetime64[us]"),
            "readings": pa.LargeListArray.from_arrays(starts, readings),
        }
        return parameters, pa.table(samples)

    def store(
        self, warehouse: Warehouse, files: Mapping[int, tuple[list[str], pa.Table] | None]
    ) -> None:
        if filled := {file_id: rows for file_id, rows in files.items() if rows}:
            samples = [
                own.append_column("file_id", pa.repeat(file_id, len(own)))
                for file_id, (_, own) in filled.items()
            ]
            warehouse.append("state_samples", pa.concat_tables(samples))
            parameters = [names for names, _ in filled.values()]
            warehouse.append(
                "state_parameters", pa.table({"file_id": list(filled), "parameters": parameters})
            )

    def settle(self, warehouse: Warehouse) -> None:
        warehouse.execute("flight_state.settle")
