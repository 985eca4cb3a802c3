"""Finds and validates the Great Expectations suites: ours, and the workspace's own."""

import ast
import json
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from rotorwatch.core.errors import ConfigurationError, InputError, explain
from rotorwatch.core.sections import suggestion
from rotorwatch.core.text.encodings import to_utf8

_OWN_SYNTAX = re.compile(r'\s*col\("([^"]+)"\)')
_TEXT_OR_QUOTED_NAME = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`([^`]*)`""")
_KNOWN_TO_PANDAS = {"index", "inf", "Inf", "Timestamp", "datetime"}


def condition_columns(condition: Any) -> list[str]:
    """Raises ``ValueError`` for what is no condition.

    >>> condition_columns('col("on_ground") == 0')
    ['on_ground']
    >>> condition_columns('abs(roll_deg) < 5 and `GPS.Status` > 2 and aircraft != "x"')
    ['GPS.Status', 'aircraft', 'roll_deg']
    """
    match condition:
        case None | "":
            return []
        case str() if found := _OWN_SYNTAX.match(condition):
            return [found[1]]
        case str(query) | {"pass_through_filter": str(query)}:
            return _query_columns(query)
        case {"conditions": list(parts)}:
            return list(dict.fromkeys(name for part in parts for name in condition_columns(part)))
        case {"column": {"name": str(name)}, "other_column": {"name": str(other)}}:
            return [name, other]
        case {"column": {"name": str(name)}}:
            return [name]
    raise ValueError("it names no column")


def _query_columns(query: str) -> list[str]:
    quoted = {found[1] for found in _TEXT_OR_QUOTED_NAME.finditer(query) if found[1]}
    try:
        nodes = list(
            ast.walk(ast.parse(_TEXT_OR_QUOTED_NAME.sub("''", query).strip(), mode="eval"))
        )
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(f"{query[:80]!r} is not an expression") from error
    functions = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in functions}
    return sorted(quoted | (names - _KNOWN_TO_PANDAS))


def condition_arguments(condition: Any, column_types: Mapping[str, str]) -> dict[str, Any]:
    """The expectation's arguments that make Great Expectations read the condition as meant."""
    if isinstance(condition, str) and _OWN_SYNTAX.match(condition):
        return {"row_condition": condition, "condition_parser": "great_expectations"}
    return {"row_condition": _in_utc(condition, column_types)}


def _in_utc(condition: Any, column_types: Mapping[str, str]) -> Any:
    """Our times have no zone, and pandas will not compare them with one that has."""
    match condition:
        case {"conditions": list(parts)}:
            return condition | {"conditions": [_in_utc(part, column_types) for part in parts]}
        case {"column": {"name": name}, "parameter": str(time)} if column_types.get(name) == "M":
            return condition | {"parameter": str(pd.to_datetime(time, utc=True).tz_localize(None))}
    return condition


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
