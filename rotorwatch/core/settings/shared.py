"""The settings sections that belong to no one analysis."""

import os
from typing import Annotated

from pydantic import AfterValidator, Field

from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.core.settings.ingest import IngestSettings as IngestSettings
from rotorwatch.core.settings.section import SettingsSection


def _web_address(url: str) -> str:
    if url and not url.startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    return url


class AlertSettings(SettingsSection):
    """Alerts and the morning report."""

    stale_after_days: float = Field(default=7, gt=0)
    """An aircraft with no data for this long is reported as stale."""
    comes_back_at: float = Field(default=1.5, gt=1)
    """A decided alert reopens when it turns red, or its evidence grows by this factor."""
    webhook_url: Annotated[str, AfterValidator(_web_address)] = ""
    """Where to post new red alerts and failed nights, as JSON. Empty turns it off."""
    indicators: EpisodeSettings = EpisodeSettings()


class TrackingSettings(SettingsSection):
    """MLflow."""

    experiment: str = Field(
        default="rotorwatch", pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=60
    )
    """The experiment's name, and the prefix of model names. Give each fleet on a server its own."""


class WarehouseSettings(SettingsSection):
    """DuckDB."""

    memory_mib: int | None = Field(default=None, ge=128)
    """What DuckDB may hold in memory during a run, before it uses the disk. Unset: 256 a core."""

    @property
    def limit_mib(self) -> int:
        return self.memory_mib or 256 * max(os.cpu_count() or 2, 2)


class ScheduleSettings(SettingsSection):
    """When rotorwatch serve runs the flows, as cron expressions in UTC."""

    nightly: str = "0 2 * * *"
    """The night."""
    sweep: str = "0 5 * * 0"
    """The sensitivity sweep."""


class RetentionSettings(SettingsSection):
    """What each night clears away. Data, alerts and decisions are kept for ever."""

    days: float = Field(default=90, gt=0, le=36_500)
    """Dated reports, and MLflow and Prefect runs, are kept this long."""
    model_versions: int = Field(default=30, ge=1)
    """The newest versions of each model that are kept, beside any that is pinned."""


class ClusterSettings(SettingsSection):
    """Where the analyses' heavy work runs."""

    scheduler: str = ""
    """A Dask scheduler, such as "tcp://127.0.0.1:8786". Empty keeps the work on this machine."""
    shared_folder: str = "warehouse/shared"
    """Where workers read their Parquet, relative to the workspace. All must see the same path."""
