"""Reads ``rotorwatch.toml``, and writes its commented template from the same models."""

import importlib
import inspect
import json
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.sections import SectionT, SettingsSection, parse_section, read_toml, suggestion
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.settings.sections import (
    AlertSettings,
    ClusterSettings,
    DeskSettings,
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


_PREAMBLE = """\
# Rotorwatch settings. Every value shown is the default: remove the # before one to change it.
"""


def settings_template() -> str:
    lines = [line for name, model in section_models().items() for line in _section(name, model())]
    return _PREAMBLE + "\n".join(lines) + "\n"


def _section(name: str, section: SettingsSection) -> Iterator[str]:
    yield ""
    yield from _comment((inspect.getdoc(section) or "").partition("\n\n")[0])
    yield f"[{name}]"
    defaults = section.model_dump(mode="json")
    nested = {key: value for key, value in section if isinstance(value, SettingsSection)}
    for key, field in type(section).model_fields.items():
        if key not in nested:
            yield from _comment(field.description or "")
            value = defaults[key]
            yield (
                f"## {key} is unset by default"
                if value is None
                else f"# {key} = {toml_value(value)}"
            )
    for key, subsection in nested.items():
        yield from _section(f"{name}.{key}", subsection)


def _comment(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 96)]


def toml_value(value: Any) -> str:
    return json.dumps(value, separators=(", ", " = "))
