"""A workspace's Prefect deployments. ``prefect.yaml`` says the same, and a test keeps them so."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import DeploymentScheduleCreate, WorkPoolCreate
from prefect.client.schemas.filters import FlowFilter
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import DeploymentSort
from prefect.exceptions import ObjectAlreadyExists
from prefect.runner.storage import LocalStorage
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.scheduling.flow_runs import FLEET_TAG, FLOWS, every_page, fleet_tag
from rotorwatch.settings.sections import ScheduleSettings

WORK_POOL = "rotorwatch"


@dataclass(frozen=True)
class Deployment:
    name: str
    flow: str
    cron: str | None = None
    """In UTC: local time would misfire when the clocks change."""

    @property
    def entrypoint(self) -> str:
        return f"rotorwatch.flows.{self.flow}.{self.flow}"


def deployments(schedule: ScheduleSettings) -> list[Deployment]:
    return [
        Deployment("nightly", "nightly", schedule.nightly),
        Deployment("rerun", "nightly"),
        Deployment("weekly-sweep", "sweep", schedule.sweep),
        Deployment("sweep", "sweep"),
        Deployment("backtest", "backtest"),
        Deployment("ingest", "ingest"),
        *(Deployment(analysis.name, analysis.name) for analysis in ANALYSES),
    ]


log = logging.getLogger(__name__)

_WHAT_SERVE_MADE = re.compile(rf"{WORK_POOL}(-.+)?")


@dataclass(frozen=True)
class Deployed:
    work_pool: str
    """The fleet's own: a worker has one fleet's environment, and sees one machine's folders."""
    ids: dict[str, UUID]
    """By the name that a single fleet's deployment has."""


def check_schedules(schedule: ScheduleSettings) -> None:
    for name, cron in (("nightly", schedule.nightly), ("sweep", schedule.sweep)):
        try:
            _in_utc(cron)
        except ValueError as error:
            raise ConfigurationError(f"schedule.{name} = {cron!r} is not cron") from error


def deploy(
    workspace: Workspace, schedule: ScheduleSettings, *, is_own_server: bool = False
) -> Deployed:
    """The first fleet on a server has the plain names. Any other's end in a name of its own."""
    tag, ids = fleet_tag(workspace), {}
    with get_client(sync_client=True) as client:
        found = _found(client)
        ours = [each for each in found if _is_ours(each, workspace, tag, is_own_server)]
        suffix = _suffix(workspace, schedule, ours, [each for each in found if each not in ours])
        template = ProcessWorker.get_default_base_job_template()
        pool = WorkPoolCreate(name=WORK_POOL + suffix, type="process", base_job_template=template)
        with suppress(ObjectAlreadyExists):
            client.create_work_pool(pool)
        for deployment in deployments(schedule):
            made = resolve_name(deployment.entrypoint).to_deployment(
                deployment.name + suffix,
                schedules=[_in_utc(deployment.cron)] if deployment.cron else [],
                parameters={"workspace": str(workspace.root)},
                tags=[tag],
                work_pool_name=pool.name,
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            # Without it, the worker would copy its folder for each run.
            made.storage = LocalStorage(str(workspace.root))
            ids[deployment.name] = made.apply()
        for earlier in ours:
            # Under the fleet's former name, their schedules would fire as well.
            names = {name + _suffix_of(earlier) for name in ids}
            if earlier.name in names and earlier.id not in ids.values():
                client.delete_deployment(earlier.id)
    return Deployed(pool.name, ids)


def _found(client: SyncPrefectClient) -> list[DeploymentResponse]:
    wanted = FlowFilter.model_validate({"name": {"any_": FLOWS}})
    return every_page(client.read_deployments, flow_filter=wanted, sort=DeploymentSort.NAME_ASC)


def _suffix_of(deployment: DeploymentResponse) -> str:
    found = _WHAT_SERVE_MADE.fullmatch(deployment.work_pool_name or "")
    return (found and found[1]) or ""


def _is_ours(
    deployment: DeploymentResponse, workspace: Workspace, tag: str, is_own_server: bool
) -> bool:
    folder = deployment.parameters.get("workspace")
    fleets = {each for each in deployment.tags if each.startswith(FLEET_TAG)}
    if folder == str(workspace.root):
        return is_own_server or fleets <= {tag}
    if is_own_server and not _suffix_of(deployment):  # it came with the folder, or with a backup
        return True
    # The workspace has moved, unless this is a copy and the original is still there.
    return tag in fleets and not Workspace(Path(str(folder))).decisions_file.exists()


def _suffix(
    workspace: Workspace,
    schedule: ScheduleSettings,
    ours: Sequence[DeploymentResponse],
    theirs: Sequence[DeploymentResponse],
) -> str:
    def holder(suffix: str) -> str | None:
        names = {deployment.name + suffix for deployment in deployments(schedule)}
        folders = (each.parameters.get("workspace", "?") for each in theirs if each.name in names)
        return next(map(str, folders), None)

    if schedule.fleet:
        if folder := holder(f"-{schedule.fleet}"):
            raise ConfigurationError(
                f"schedule.fleet = {schedule.fleet!r} is taken on this Prefect server, by the "
                f"workspace {folder}; choose another name, or delete its deployments"
            )
        return f"-{schedule.fleet}"
    readable = re.sub(r"[^a-z0-9]+", "-", workspace.root.name.lower())[:30].strip("-") or "fleet"
    own = f"-{readable}-{fleet_tag(workspace)[-4:]}{workspace.key[:4]}"
    if folder := holder(""):
        log.warning(
            "Another fleet (%s) has the plain deployment names on this Prefect server, so ours "
            "end in %s; schedule.fleet chooses the name",
            folder,
            own,
        )
        return own
    return own if any(_suffix_of(each) == own for each in ours) else ""


def _in_utc(cron: str) -> DeploymentScheduleCreate:
    return DeploymentScheduleCreate(schedule=CronSchedule(cron=cron, timezone="UTC"))
