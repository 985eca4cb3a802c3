"""Writes the commented ``rotorwatch.toml`` from the settings models, so the two cannot drift."""

import inspect
import json
import textwrap
from collections.abc import Iterator
from typing import Any

from rotorwatch.core.settings.load import section_models
from rotorwatch.core.settings.section import SettingsSection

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
            yield f"## {key} is unset by default" if value is None else f"# {key} = {_toml(value)}"
    for key, subsection in nested.items():
        yield from _section(f"{name}.{key}", subsection)


def _comment(text: str) -> list[str]:
    return [f"## {line}" for line in textwrap.wrap(text, 96)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {_toml(item)}" for key, item in value.items())
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
