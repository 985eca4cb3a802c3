"""The columns that an expectation's ``row_condition`` reads, in each way that it can be written."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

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
