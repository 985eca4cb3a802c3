"""The least that each kind of work could cost. It imports nothing of the product's.

python -m benchmarks.scale.floors tables|logs|spectra|flow FOLDER
"""

import os
import sys
import time
from pathlib import Path

_TABLES = ("indicators", "flight_state")


def tables(folder: Path) -> float:
    """DuckDB loads the inbox's indicators and flight state, unchecked."""
    import duckdb

    started = time.perf_counter()
    with duckdb.connect(_fresh(folder)) as connection:
        connection.execute("SET enable_progress_bar = false")
        for kind in _TABLES:
            suffix = next((folder / "inbox" / kind).iterdir()).suffix
            read = connection.read_csv if suffix == ".csv" else connection.read_parquet
            read(str(folder / "inbox" / kind / f"*{suffix}")).create(kind)
    return time.perf_counter() - started


def logs(folder: Path) -> float:
    """DuckDB loads the Garmin logs as one wide table, and drops the rows that it cannot read."""
    import duckdb

    started = time.perf_counter()
    with duckdb.connect(_fresh(folder)) as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.execute(
            "CREATE TABLE logs AS FROM read_csv($files, skip = 2, header = true, filename = true,"
            " ignore_errors = true, null_padding = true)",
            {"files": str(folder / "inbox" / "flights" / "*" / "*.csv")},
        )
    return time.perf_counter() - started


def spectra(folder: Path) -> float:
    """NumPy reads each raw file, and takes one FFT of each channel."""
    import numpy as np

    started = time.perf_counter()
    for path in (folder / "inbox" / "vibration").glob("*.npz"):
        with np.load(path) as archive:
            for samples in archive.values():
                np.fft.rfft(samples, axis=1)
    return time.perf_counter() - started


def flow(folder: Path) -> None:
    """An empty flow on Prefect's own temporary server, whose database is in ``folder``."""
    os.environ.update(
        PREFECT_HOME=str(folder),
        PREFECT_LOGGING_LEVEL="CRITICAL",
        PREFECT_SERVER_ALLOW_EPHEMERAL_MODE="true",
        PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS="120",
        PREFECT_SERVER_ANALYTICS_ENABLED="false",
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
        DO_NOT_TRACK="true",
    )
    import prefect

    @prefect.flow
    def empty() -> None:
        pass

    empty()


def database_of(folder: Path) -> Path:
    return folder / "bare.duckdb"


def _fresh(folder: Path) -> Path:
    database_of(folder).unlink(missing_ok=True)
    return database_of(folder)


if __name__ == "__main__":
    {work.__name__: work for work in (tables, logs, spectra, flow)}[sys.argv[1]](Path(sys.argv[2]))
