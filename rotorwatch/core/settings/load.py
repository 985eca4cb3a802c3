"""Reads ``rotorwatch.toml``."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.settings.desk import DeskSettings
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.core.settings.section import (
    SectionT,
    SettingsSection,
    parse_section,
    read_toml,
    suggestion,
)
from rotorwatch.core.settings.shared import (
    AlertSettings,
    ClusterSettings,
    RetentionSettings,
    ScheduleSettings,
    TrackingSettings,
    WarehouseSettings,
)

Overrides = Mapping[str, Mapping[str, Any]]
"""Section, then key, then the value to use for one run. ``None`` leaves the key alone."""


def section_models() -> dict[str, type[SettingsSection]]:
    """Every section of the file, by name."""
    analyses = {
        analysis.name: importlib.import_module(f"rotorwatch.{analysis.name}.settings").Settings
        for analysis in ANALYSES
    }
    shared: dict[str, type[SettingsSection]] = {
        "ingest": IngestSettings,
        "alerts": AlertSettings,
        "desk": DeskSettings,
        "tracking": TrackingSettings,
        "warehouse": WarehouseSettings,
        "schedule": ScheduleSettings,
        "retention": RetentionSettings,
        "cluster": ClusterSettings,
    }
    return shared | analyses


@dataclass(frozen=True)
class WorkspaceSettings:
    sections: Mapping[str, SettingsSection]

    @classmethod
    def load(cls, path: Path, overrides: Overrides | None = None) -> Self:
        """The settings in ``path``; the defaults where it is silent or missing."""
        values = read_toml(path) if path.exists() else {}
        models = section_models()
        for name in values.keys() - models.keys():
            raise ConfigurationError(
                f"{path}: {name} is not a section{suggestion(name, models)}; "
                f"settings go under {', '.join(f'[{known}]' for known in models)}"
            )
        sections = {
            name: parse_section(model, values.get(name, {}), source=str(path), place=name)
            for name, model in models.items()
        }
        for name, given in (overrides or {}).items():
            changes = {key: value for key, value in given.items() if value is not None}
            sections[name] = parse_section(
                models[name], values.get(name, {}) | changes, source="this run", place=name
            )
        naming = cls(sections).of(IngestSettings).naming
        return cls({name: section.following(naming) for name, section in sections.items()})

    @classmethod
    def defaults(cls) -> Self:
        return cls({name: model() for name, model in section_models().items()})

    def of(self, model: type[SectionT]) -> SectionT:
        """The section that ``model`` describes."""
        return next(section for section in self.sections.values() if isinstance(section, model))

    def for_record(self) -> dict[str, Any]:
        """Plain values to store with a run. A webhook's address is often a secret, and left out."""
        return {
            name: section.model_dump(mode="json", exclude={"webhook_url"})
            for name, section in self.sections.items()
        }
