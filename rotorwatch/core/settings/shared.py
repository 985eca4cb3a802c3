"""The settings sections that belong to no one analysis."""

import os
from typing import Any, ClassVar

from pydantic import ConfigDict, Field, SecretStr, model_validator

from rotorwatch.core.settings.episodes import EpisodeSettings
from rotorwatch.core.settings.section import SettingsSection


class AlertSettings(SettingsSection):
    """Alerts and the morning report."""

    model_config: ClassVar[ConfigDict] = ConfigDict(hide_input_in_errors=True)

    stale_after_days: float = Field(default=7, gt=0)
    """An aircraft with no data for this long is reported as stale."""
    comes_back_at: float = Field(default=1.5, gt=1)
    """A decided alert reopens when it turns red, or its evidence grows by this factor."""
    watch_overdue_flights: int = Field(default=3, ge=1)
    """A watched alert's data is overdue after this many flights with no reading."""
    watch_overdue_hours: float = Field(default=10, gt=0)
    """Or after this many flying hours."""
    webhook_url: str = Field(default="", repr=False)
    """Where to post new red alerts and failed nights, as JSON. Empty turns it off."""
    notify_urls: list[SecretStr] = []
    """E-mail and chat for the same, as Apprise addresses, such as "mailtos://user:pass@host"."""
    indicators: EpisodeSettings = EpisodeSettings()

    @model_validator(mode="before")
    @classmethod
    def _check_addresses(cls, values: Any) -> Any:
        """Here, because an error in a field is shown with its value, and these are secrets."""
        if not isinstance(values, dict):
            return values
        url, urls = values.get("webhook_url", ""), values.get("notify_urls", [])
        if url != "" and not (isinstance(url, str) and url.startswith(("http://", "https://"))):
            raise ValueError(
                "webhook_url must start with http:// or https://; others go in notify_urls"
            )
        urls = [urls] if isinstance(urls, str) else urls
        if not (isinstance(urls, list) and all(isinstance(u, str | SecretStr) for u in urls)):
            raise ValueError("notify_urls must be a list of addresses, each in quotes")
        return values | {"notify_urls": list(filter(None, urls))}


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
    archive_after_days: float | None = Field(default=None, ge=0, le=36_500)
    """Samples of older recordings move to Parquet in warehouse/archive. Unset: none do."""

    @property
    def limit_mib(self) -> int:
        return self.memory_mib or 256 * max(os.cpu_count() or 2, 2)


class ScheduleSettings(SettingsSection):
    """When rotorwatch serve runs the flows, as cron expressions in UTC."""

    nightly: str = "0 2 * * *"
    """The night."""
    sweep: str = "0 5 * * 0"
    """The sensitivity sweep."""
    fleet: str = Field(default="", pattern=r"^([A-Za-z0-9][A-Za-z0-9_-]*)?$", max_length=40)
    """Ends the deployments' names, on a Prefect server that fleets share. Empty: only if needed."""


class RetentionSettings(SettingsSection):
    """What each night clears away. Data, alerts and decisions are kept for ever."""

    days: float = Field(default=90, gt=0, le=36_500)
    """Dated reports, and MLflow and Prefect runs, are kept this long."""
    model_versions: int = Field(default=30, ge=1)
    """The newest versions of each model that are kept, beside any that is pinned."""
    trials: int = Field(default=3, ge=1)
    """The newest trials that are kept. Each is a copy of the warehouse."""


class ClusterSettings(SettingsSection):
    """Where files are read, and the analyses' heavy work runs."""

    cores: int | None = Field(default=None, ge=1, le=1024)
    """How many of this machine's cores share the work. Unset: all."""
    scheduler: str = ""
    """A Dask scheduler, such as "tcp://127.0.0.1:8786". Empty keeps the work on this machine."""
    shared_folder: str = "warehouse/shared"
    """Not used: Dask carries the work to its workers."""
