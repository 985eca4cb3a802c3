"""Finds the nights that Prefect saw crash, and has a killed night run again."""

import datetime as dt
from contextlib import suppress
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.exceptions import ObjectNotFound

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.scheduling.flow_runs import RECORDED_LABEL, RETRY, flow_runs
from rotorwatch.warehouse.nights import Night

_ANALYSES = [analysis.name for analysis in ANALYSES]


def crashed_at_start(nightly: UUID, since: dt.datetime) -> list[Night]:
    """Nights that died while starting or awaiting their turn, with no record. Oldest first."""
    with get_client(sync_client=True) as client:
        runs = flow_runs(
            client, deployment_id={"any_": [nightly]}, state={"type": {"any_": ["CRASHED"]}}
        )
    crashes = sorted(
        (run.state.timestamp.astimezone(dt.UTC).replace(tzinfo=None), str(run.id))
        for run in runs
        if run.state and RECORDED_LABEL not in run.labels and not _is_trial(run)
    )
    return [
        Night(
            f"{at:%Y%m%dT%H%M%S}-{identifier[:4]}", "nightly", at.isoformat(),
            ["ingest", *_ANALYSES], prefect_run_id=identifier,
        ).killed()
        for at, identifier in crashes
        if at > since
    ]  # fmt: skip


def _is_trial(run: FlowRun) -> bool:
    given = {name for name, value in run.parameters.items() if value is not None}
    return not given <= {"workspace", "inbox", "only", "retrain"}


def retry(night: Night, nightly: UUID) -> str | None:
    """Gives the new run's id. A run that somebody cancelled in Prefect is left so."""
    only = [name for name in _ANALYSES if name in night.steps]
    parameters = {"inbox": night.inbox, "only": only if only != _ANALYSES else None}
    with get_client(sync_client=True) as client:
        with suppress(ObjectNotFound):
            if night.prefect_run_id and client.read_flow_run(
                UUID(night.prefect_run_id)
            ).state_type in ("CANCELLING", "CANCELLED"):
                return None
        run = client.create_flow_run_from_deployment(
            nightly,
            name=RETRY,
            parameters={name: value for name, value in parameters.items() if value},
            idempotency_key=f"{RETRY}-{night.run_id}",
        )
    return str(run.id)
