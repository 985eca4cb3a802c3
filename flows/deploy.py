"""Puts every deployment on a Prefect server, for one workspace."""

import datetime as dt
from contextlib import suppress
from pkgutil import resolve_name
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate, WorkPoolCreate
from prefect.client.schemas.schedules import CronSchedule
from prefect.exceptions import ObjectAlreadyExists
from prefect.workers.process import ProcessWorker

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.settings.shared import ScheduleSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.flows.deployments import WORK_POOL, deployments
from rotorwatch.warehouse.reading import open_published

_SET_FOLDER = "prefect.deployments.steps.set_working_directory"
_A_NIGHT = dt.timedelta(hours=25)


def check_schedules(schedule: ScheduleSettings) -> None:
    for name, cron in schedule:
        try:
            _in_utc(cron)
        except ValueError as error:
            raise ConfigurationError(f"schedule.{name} = {cron!r} is not cron") from error


def deploy(workspace: Workspace, schedule: ScheduleSettings) -> dict[str, UUID]:
    """Gives each deployment's id, by name."""
    pool = WorkPoolCreate(
        name=WORK_POOL,
        type="process",
        base_job_template=ProcessWorker.get_default_base_job_template(),
    )
    ids = {}
    with get_client(sync_client=True) as client:
        with suppress(ObjectAlreadyExists):
            client.create_work_pool(pool)
        for deployment in deployments(schedule):
            flow = resolve_name(deployment.entrypoint)
            ids[deployment.name] = client.create_deployment(
                client.create_flow(flow),
                deployment.name,
                description=flow.description,
                entrypoint=deployment.entrypoint,
                schedules=[_in_utc(deployment.cron)] if deployment.cron else [],
                parameters={"workspace": str(workspace.root)},
                parameter_openapi_schema=flow.parameters.model_dump_for_openapi(),
                enforce_parameter_schema=True,
                work_pool_name=WORK_POOL,
                # With no step at all, the worker would copy its folder for each run.
                pull_steps=[{_SET_FOLDER: {"directory": str(workspace.root)}}],
            )
    return ids


def catch_up(workspace: Workspace, nightly_id: UUID) -> bool:
    """Start a night now if one was missed. One is enough: a night takes in all that is new."""
    with open_published(workspace) as warehouse:
        last = warehouse.value("report.previous_night", before=clock.END_OF_TIME)
    if last is None or clock.now() - last < _A_NIGHT:
        return False
    with get_client(sync_client=True) as client:
        client.create_flow_run_from_deployment(
            nightly_id, name="catch-up", idempotency_key=f"catch-up-{clock.now():%Y%m%d%H}"
        )
    return True


def _in_utc(cron: str) -> DeploymentScheduleCreate:
    return DeploymentScheduleCreate(schedule=CronSchedule(cron=cron, timezone="UTC"))
