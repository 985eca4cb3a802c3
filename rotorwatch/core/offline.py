"""Keeps third-party libraries from phoning home."""

import os

_NO_TELEMETRY = {
    "DO_NOT_TRACK": "true",
    "GX_ANALYTICS_ENABLED": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}


def disable_telemetry() -> None:
    """Call before importing Prefect, MLflow or Great Expectations. Child processes inherit it."""
    os.environ.update(_NO_TELEMETRY)
