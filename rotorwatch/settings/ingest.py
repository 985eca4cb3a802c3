"""The ``[ingest]`` section."""

import codecs
from fnmatch import fnmatch
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from rotorwatch.core.names import AIRCRAFT, COMPONENT, Naming, tidy
from rotorwatch.core.sections import SettingsSection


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


def _name(text: str) -> str:
    if not tidy(text):
        raise ValueError("a name cannot be empty")
    return tidy(text)


Name = Annotated[str, AfterValidator(_name)]
Event = Literal[
    "fault", "failure", "replacement", "adjustment", "inspection",
    "overhaul", "removal", "removed for good",
]  # fmt: skip


class ReadingSettings(SettingsSection):
    """How to read what a table does not say about itself."""

    timezone: Annotated[str, AfterValidator(_known_zone)] = "UTC"
    """The zone of times that carry none, such as "Europe/Oslo"."""
    date_order: Literal["auto", "day_first", "month_first"] = "auto"
    """How to read 03/04/2026: "day_first" or "month_first". "auto" needs the file to show it."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark, "." or ",", for files in which 1,234 could be either."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] = "auto"
    """The code page of text files that are not Unicode, such as "cp1251". With "utf-8", a stray
    byte spoils only its own cell."""
    columns: dict[str, str] = {}
    """Maps a file's column names to ours, such as { "Tail No" = "aircraft" }."""
    sample_rate_hz: float | None = Field(default=None, gt=0, le=1e6)
    """The rows in a second, for tables in flights/ that have no time column."""


class IngestSettings(ReadingSettings):
    """Reading and checking the inbox."""

    inbox: str = "inbox"
    """The inbox when a command names none, relative to the workspace."""
    files: dict[str, ReadingSettings] = {}
    """Reading settings for some files, such as { "indicators/oslo*" = { decimal = "," } }."""
    aircraft_aliases: dict[Name, Name] = {}
    """Maps an aircraft's other names to the one to use, such as { "Ship 4" = "G-ABCD" }."""
    component_aliases: dict[Name, Name] = {}
    """Maps a component's other names to the one to use, such as { "TGB" = "Tail Gearbox" }."""
    keep_apart: list[Name] = []
    """Names that differ only in case or punctuation and are not one, such as ["A-1", "A1"]."""
    event_words: dict[Name, Event] = {}
    """Maps your words for maintenance events to ours, such as { "getauscht" = "replacement" }."""
    operation_gap_hours: float = Field(default=6, gt=0, le=1e6)
    """A flight number that returns after longer than this is another operation."""
    flight_gap_minutes: float = Field(default=30, ge=0, le=1e6)
    """With no flight numbers, acquisitions this far apart are different operations."""
    max_rejected_share: float = Field(default=0.25, ge=0, le=1)
    """A file with more than this share of bad rows (and more than five) is set aside whole."""
    max_file_mib: int = Field(default=2048, gt=0)
    """Larger files are refused."""
    max_unpacked_mib: int = Field(default=2048, gt=0)
    """Files that unpack to more than this are refused."""
    max_columns: int = Field(default=5000, gt=0)
    """Tables with more columns are refused."""

    @property
    def naming(self) -> Naming:
        aliases = {AIRCRAFT: self.aircraft_aliases, COMPONENT: self.component_aliases}
        return Naming({kind: own for kind, own in aliases.items() if own}, self.keep_apart)

    def for_file(self, path: str) -> "IngestSettings":
        """These settings, overlaid with each entry of ``files`` that matches the inbox path."""
        settings = self
        for pattern, special in self.files.items():
            if fnmatch(path, pattern):
                changes = special.model_dump(exclude_unset=True)
                changes["columns"] = settings.columns | special.columns
                settings = settings.model_copy(update=changes)
        return settings
