"""The sections of ``rotorwatch.toml`` that belong to no one analysis, apart from ``[ingest]``."""

import os
from typing import Any, ClassVar, Literal, Self

from pydantic import ConfigDict, Field, SecretStr, model_validator

from rotorwatch.core.sections import SettingsSection


class EpisodeSettings(SettingsSection):
    """When an indicator's alarms become an alert. Severity is the evidence over its limit."""

    amber_severity: float = Field(default=1.4, ge=1)
    """A component's health index is amber from this value. Under the paper's methods, so are
    repeated alarms of this severity."""
    red_severity: float = Field(default=3, ge=1)
    """A change of (1 + large_change) to this power is red, as is one that is about to get there.
    Under the paper's methods, two alarms at this severity are red."""
    lasting_operations: int = Field(default=20, ge=1)
    """Under the paper's methods, this many alarms in one episode are an alert, however slight."""
    quiet_operations: int = Field(default=10, ge=1)
    """An episode ends after this many operations with no alarm, or more if it comes and goes."""
    pause_operations: int = Field(default=100, ge=0)
    """A change that returns within this many operations, or within as many as it had lasted, is
    the same alert."""
    material_change: float = Field(default=0.2, gt=0)
    """The night says when a threshold moves by this share of its margin over normal readings."""


class DeskSettings(SettingsSection):
    """The pages that rotorwatch serve gives."""

    run_on_arrival: bool = False
    """Start a run whenever a file has finished arriving in the inbox."""
    quiet_seconds: float = Field(default=20, ge=0.1, le=86_400)
    """A file has finished arriving when it has not changed for this long. One that keeps growing
    holds the others back for at most 15 times as long."""
    host_names: list[str] = []
    """Other names that people with accounts reach the desk by, such as ["hums.example.org"]."""
    session_hours: float = Field(default=12, gt=0, le=8760)
    """How long a sign-in lasts. Stopping the desk ends them all."""
    certificate: str = ""
    """A PEM certificate chain, relative to the workspace. With it, the desk speaks HTTPS."""
    private_key: str = ""
    """The certificate's PEM key, if that is in a file of its own."""

    @model_validator(mode="after")
    def _check_key(self) -> Self:
        if self.private_key and not self.certificate:
            raise ValueError("private_key needs a certificate")
        return self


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
    """A watched alert's data is also overdue after this many flying hours with no reading."""
    notify_level: Literal["red", "amber"] = "red"
    """The lowest level of alert that is sent: "red", or "amber" for both."""
    webhook_url: str = Field(default="", repr=False)
    """Where to post new alerts and failed nights, as JSON. Empty turns it off."""
    notify_urls: list[SecretStr] = []
    """Apprise addresses for e-mail and chat, such as "mailtos://user:pass@host"."""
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
    """The samples of recordings older than this move to Parquet files in warehouse/archive. If it
    is unset, no more move, and those that have moved stay there."""

    @property
    def limit_mib(self) -> int:
        return self.memory_mib or 256 * max(os.cpu_count() or 2, 2)


class ScheduleSettings(SettingsSection):
    """When rotorwatch serve runs the flows, as cron expressions in UTC."""

    nightly: str = "0 2 * * *"
    """When the nightly run starts."""
    sweep: str = "0 5 * * 0"
    """When the sensitivity sweep starts."""
    fleet: str = Field(default="", pattern=r"^([A-Za-z0-9][A-Za-z0-9_-]*)?$", max_length=40)
    """A suffix for the deployments' names, on a Prefect server that fleets share. If it is empty,
    every fleet but the first gets one from its folder's name."""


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
