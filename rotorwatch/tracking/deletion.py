"""Deletes expired runs and model versions from MLflow. What is already gone is no error."""

import shutil
import subprocess
import sys
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from rotorwatch.core.errors import RotorwatchError


def holds_version(client: Any, name: str, version: int, digest: str) -> bool:
    alike = client.search_model_versions(f"name = '{name}' AND tags.digest = '{digest}'")
    return any(int(found.version) == version for found in alike)


def delete_version(client: Any, name: str, version: int, digest: str) -> None:
    if holds_version(client, name, version, digest):
        client.delete_model_version(name, str(version))


def delete_strays(
    client: Any, experiment_id: str, condition: str, known: Collection[str]
) -> list[str]:
    """Delete the runs that meet the condition and have no known parent, and the models they hold.

    A run that was killed is in MLflow alone, since its draft of the warehouse was never published.
    """
    runs, token = [], None
    while True:
        page = client.search_runs([experiment_id], condition, page_token=token)
        runs += page
        if not (token := page.token):
            break
    parents = {run.info.run_id: run.data.tags.get("mlflow.parentRunId") for run in runs}
    strays = [run_id for run_id, parent in parents.items() if (parent or run_id) not in known]
    for run_id in strays:
        for found in client.search_model_versions(f"run_id = '{run_id}'"):
            client.delete_model_version(found.name, found.version)
        client.delete_run(run_id)
    return strays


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
        # gc leaves each run's folder behind: empty, or whole if its path holds a % escape.
        shutil.rmtree(artifacts / run_id, ignore_errors=True)
