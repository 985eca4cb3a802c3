"""Finds and validates the Great Expectations suites: ours, and the workspace's own."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from rotorwatch.core.encodings import to_utf8
from rotorwatch.core.errors import ConfigurationError, InputError, explain
from rotorwatch.core.settings.section import suggestion
from rotorwatch.ingest.row_conditions import condition_columns

_EXPECTATION_KEYS = ("type", "kwargs", "description", "severity", "notes", "meta")


@dataclass(frozen=True)
class Rule:
    """One expectation, as its file has it."""

    source: str
    definition: dict[str, Any]
    is_built_in: bool

    @property
    def columns(self) -> list[str]:
        arguments = self.definition["kwargs"]
        single = [arguments[key] for key in ("column", "column_A", "column_B") if key in arguments]
        return single + list(arguments.get("column_list") or [])

    @property
    def condition(self) -> Any:
        return self.definition["kwargs"].get("row_condition")

    @property
    def columns_read(self) -> list[str]:
        """Those that it judges, and then those that choose its rows."""
        return list(dict.fromkeys(self.columns + condition_columns(self.condition)))

    @property
    def severity(self) -> str:
        return str(self.definition.get("severity") or "critical").lower()

    @property
    def description(self) -> str:
        """What is wrong with a row that fails."""
        given = self.definition.get("description")
        terms = ", ".join(f"{key}={value}" for key, value in self.definition["kwargs"].items())
        text = given or f"fails {self.definition['type']}({terms})"
        return text if self.is_built_in else f"{text} ({self.source})"


def load_rules(workspace_folder: Path) -> dict[str, list[Rule]]:
    """Rules by kind. ``KIND.json`` and ``KIND.anything.json`` in the workspace add to ours."""
    rules: dict[str, list[Rule]] = {}
    for entry in sorted(files("rotorwatch.expectations").iterdir(), key=lambda e: e.name):
        if entry.name.endswith(".json"):
            source = f"expectations/{entry.name}"
            rules[entry.name.removesuffix(".json")] = _parse(entry.read_bytes(), source, True)
    for path in sorted(workspace_folder.glob("[!.]*.[jJ][sS][oO][nN]")):
        kind = _kind_of(path, rules)
        ours = [rule.definition for rule in rules[kind]]
        try:
            own = _parse(path.read_bytes(), f"expectations/{path.name}", False)
        except OSError as error:
            raise ConfigurationError(explain(error)) from error
        rules[kind] += [rule for rule in own if rule.definition not in ours]
    return rules


def _kind_of(path: Path, kinds: Collection[str]) -> str:
    name = path.name.lower()
    for kind in kinds:
        if name.startswith((f"{kind}.", f"{kind}_", f"{kind}-")):
            return kind
    raise ConfigurationError(
        f"{path}: a suite's name must start with what it checks: {', '.join(kinds)}"
        f"{suggestion(path.stem, kinds)}"
    )


def _parse(content: bytes, source: str, is_built_in: bool) -> list[Rule]:
    try:
        suite = json.loads(to_utf8(content, remedy="save it as UTF-8")[0])
    except (ValueError, InputError, RecursionError) as error:
        raise ConfigurationError(f"{source}: not valid JSON: {error}") from error
    listed = suite.get("expectations") if isinstance(suite, dict) else None
    if not isinstance(listed, list):
        raise ConfigurationError(f'{source}: a suite is an object with a list "expectations"')
    rules = []
    for number, entry in enumerate(listed, start=1):
        if not (isinstance(entry, dict) and "type" in entry and type(entry.get("kwargs")) is dict):
            raise ConfigurationError(f'{source}: expectation {number} needs "type" and "kwargs"')
        try:
            condition_columns(entry["kwargs"].get("row_condition"))
        except ValueError as error:
            raise ConfigurationError(
                f"{source}: the row_condition of expectation {number} cannot be read: {error}"
            ) from error
        definition = {key: entry[key] for key in _EXPECTATION_KEYS if entry.get(key)}
        rules.append(Rule(source, definition | {"kwargs": entry["kwargs"]}, is_built_in))
    return rules
