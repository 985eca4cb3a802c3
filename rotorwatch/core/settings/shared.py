"""The settings sections that belong to no one analysis."""

import codecs
import os
from fnmatch import fnmatch
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from rotorwatch.core.settings.section import SettingsSection


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('not a time zone; use a name such as "Europe/Oslo"') from None
    return name


def _known_encoding(name: str) -> str:
    if name != "auto":
        try:
            b"text".decode(codecs.lookup(name).name, errors="replace")
        except (LookupError, ValueError):
            raise ValueError('not an encoding; use a name such as "cp1251"') from None
    return name


def _web_address(url: str) -> str:
    if url and not url.startswith(("http://", "https://")):
        raise ValueError("must start with http:// or https://")
    return url


class ReadingSettings(SettingsSection):
    """How to read what a table does not say about itself."""

    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """The zone of times that carry none, such as "Europe/Oslo"."""
    date_order: Literal["auto", "day_first", "month_first"] = "auto"
    """How to read 03/04/2026: "day_first" or "month_first". "auto" needs the file to show it."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark, "." or ",", for files in which 1,234 could be either."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] = "auto"
    """The code page of text files that are not Unicode, such as "cp1251"."""
    columns: dict[str, str] = {}
    """The file's name for a column = ours, such as { "Tail No" = "aircraft" }."""


class IngestSettings(ReadingSettings):
    """Reading and checking the inbox."""

    inbox: str = "inbox"
    """The inbox when a command names none, relative to the workspace."""
    files: dict[str, ReadingSettings] = {}
    """Reading settings for some files, such as { "indicators/oslo*" = { decimal = "," } }."""
    max_rejected_share: float = Field(default=0.25, ge=0, le=1)
    """A file with more than this share of bad rows (and more than five) is set aside whole."""
    max_file_mib: int = Field(default=2048, gt=0)
    """Larger files are refused."""
    max_unpacked_mib: int = Field(default=2048, gt=0)
    """Files that unpack to more than this are refused."""
    max_columns: int = Field(default=5000, gt=0)
    """Tables with more columns are refused."""

    def for_file(self, path: str) -> "IngestSettings":
        """These settings, overlaid with each entry of ``files`` that matches the inbox path."""
        settings = self
        for pattern, special in self.files.items():
            if fnmatch(path, pattern):
                changes = special.model_dump(exclude_unset=True)
                changes["columns"] = settings.columns | special.columns
                settings = settings.model_copy(update=changes)
        return settings


class EpisodeSettings(SettingsSection):
    """When an indicator's alarms become an alert. Severity is the evidence over its limit."""

    amber_severity: float = Field(default=1.4, ge=1)
    """Alarms that reach this severity and recur are an amber alert."""
    red_severity: float = Field(default=3, ge=1)
    """Two operations at this severity make it red."""
    lasting_operations: int = Field(default=20, ge=1)
    """So many alarms in one episode are an alert, however slight they are."""
    quiet_operations: int = Field(default=10, ge=1)
    """An episode ends after this many operations with no alarm."""
    material_change: float = Field(default=0.2, gt=0)
    """The night says when a threshold moves by this share of its margin over normal readings."""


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
