"""The Prefect deployments. ``prefect.yaml`` says the same, and a test keeps the two in step."""

from dataclasses import dataclass

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.settings.shared import ScheduleSettings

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
        Deployment("ingest", "ingest"),
        *(Deployment(analysis.name, analysis.name) for analysis in ANALYSES),
    ]
