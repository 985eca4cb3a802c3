"""Deletes expired runs and model versions from MLflow. What is already gone is no error."""

import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rotorwatch.core.errors import RotorwatchError


def delete_version(client: Any, name: str, version: int, digest: str) -> None:
    for found in client.search_model_versions(f"name = '{name}' AND tags.digest = '{digest}'"):
        if int(found.version) == version:
            client.delete_model_version(name, str(version))


def delete_runs(client: Any, experiment_id: str, parent_ids: Sequence[str]) -> list[str]:
    """Mark the runs and their children deleted, and give all their ids."""
    deleted = []
    for parent_id in parent_ids:
        for condition in ("tags.`mlflow.parentRunId`", "attributes.run_id"):
            while runs := client.search_runs([experiment_id], f"{condition} = '{parent_id}'"):
                for run in runs:
                    client.delete_run(run.info.run_id)
                    deleted.append(run.info.run_id)
    return deleted


def free_space(uri: str, run_ids: Sequence[str], artifacts: Path) -> None:
    """MLflow only hides a deleted run; its ``gc`` command is the one public way to remove it."""
    for start in range(0, len(run_ids), 500):
        command = [sys.executable, "-P", "-m", "mlflow", "gc", "--backend-store-uri", uri]
        command += ["--tracking-uri", uri, "--run-ids", ",".join(run_ids[start : start + 500])]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            raise RotorwatchError(f"mlflow gc failed: {result.stderr.strip().splitlines()[-1:]}")
    for run_id in run_ids:
        with suppress(OSError):  # gc leaves each run's folder behind, empty
            (artifacts / run_id).rmdir()
