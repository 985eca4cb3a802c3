"""Changes to ``rotorwatch.toml``: read from ``--set``, tried out, and written to the file."""

import csv
import itertools
import json
import math
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.container import OutOfOrderTableProxy
from tomlkit.items import Comment, Table

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.core.errors import ConfigurationError, RotorwatchError, explain
from rotorwatch.core.sections import read_toml, suggestion
from rotorwatch.core.text.encodings import to_utf8
from rotorwatch.settings.file import WorkspaceSettings

Changes = Mapping[str, Any]
"""``SECTION.KEY`` to its value. ``None`` takes the key out, so that its default holds."""
MAX_COMBINATIONS = 200
_EPISODES = ["alerts", "indicators"]


def parts_of(key: str) -> list[str]:
    """
    >>> parts_of('thresholds.directions."box.gear/SO1"')
    ['thresholds', 'directions', 'box.gear/SO1']
    """
    return next(csv.reader([key], delimiter="."), [])


def describe(changes: Changes) -> str:
    """
    >>> describe({"thresholds.alpha": 0.7, "thresholds.alert_method": "zscore"})
    'thresholds.alpha=0.7, thresholds.alert_method=zscore'
    """
    return ", ".join(
        f"{key}={value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for key, value in changes.items()
    )


def parse_changes(texts: Iterable[str]) -> Changes:
    """Each is ``SECTION.KEY=VALUE``, with a TOML value or a bare word."""
    return {key: _value(text) for key, text in _pairs(texts).items()}


def parse_grid(texts: Iterable[str]) -> list[Changes]:
    """Every combination, where each is ``SECTION.KEY=V1,V2``.

    >>> parse_grid(["thresholds.direction=up,both", "thresholds.alpha=1"])[1]
    {'thresholds.direction': 'both', 'thresholds.alpha': 1}
    """
    axes = {}
    for key, text in _pairs(texts).items():
        values = _value(f"[{text}]")
        axes[key] = values if isinstance(values, list) else list(map(_value, text.split(",")))
    if math.prod(map(len, axes.values())) > MAX_COMBINATIONS:
        raise ConfigurationError(f"a sweep by back-test takes at most {MAX_COMBINATIONS} settings")
    return [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]


def _pairs(texts: Iterable[str]) -> dict[str, str]:
    pairs, names = {}, [analysis.name for analysis in ANALYSES]
    for text in texts:
        key, _, value = (each.strip() for each in text.partition("="))
        parts = parts_of(key) if key.isprintable() else []
        if len(parts) < 2 or not all(parts) or not value:
            raise ConfigurationError(f"--set {key or text}: write SECTION.KEY=VALUE")
        if parts[0] not in names and parts[:2] != _EPISODES:
            raise ConfigurationError(
                f"--set {key}: that is no setting of an analysis{suggestion(parts[0], names)}; "
                f"choose from {', '.join(names)} and {'.'.join(_EPISODES)}"
            )
        if key in pairs:
            raise ConfigurationError(f"--set {key} is given twice")
        pairs[key] = value
    return pairs


def _value(text: str) -> Any:
    try:
        # By way of JSON, as it is stored.
        return json.loads(json.dumps(tomllib.loads(f"value = {text}")["value"], default=str))
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def analyses_of(key: str) -> list[str]:
    """Those whose alerts the setting can change. Two of them make indicators for others."""
    section = parts_of(key)[0]
    if section in ("gearbox", "events"):
        return [section, "thresholds", "prognosis"]
    return ["thresholds" if section == _EPISODES[0] else section]


def settings_with(path: Path, changes: Changes) -> WorkspaceSettings:
    """As they would be if the file had these changes."""
    values = read_toml(path) if path.exists() else {}
    for key, value in changes.items():
        _table_of(values, key)[parts_of(key)[-1]] = value
    sections = {parts_of(key)[0] for key in changes}
    return WorkspaceSettings.load(path, {name: values[name] for name in sections})


def values_in(path: Path, keys: Iterable[str]) -> Changes:
    """What the file itself says for each."""
    values = read_toml(path) if path.exists() else {}
    return {key: _table_of(values, key).get(parts_of(key)[-1]) for key in keys}


def _table_of(table: MutableMapping[str, Any], key: str) -> MutableMapping[str, Any]:
    for name in parts_of(key)[:-1]:
        if name not in table:
            # Among dotted keys, a table with a header would take in the lines that follow it.
            is_dotted = isinstance(table, OutOfOrderTableProxy) or (
                isinstance(table, Table) and table.is_super_table()
            )
            table[name] = tomlkit.inline_table() if is_dotted else {}
        if not isinstance(table := table[name], MutableMapping):
            raise ConfigurationError(f"{key} is not a setting: {name} is not a table")
    return table


def write_changes(path: Path, changes: Changes) -> None:
    """Every other line stays as it is. A file that would not load is never put in place."""
    path = path.resolve()
    try:
        content = to_utf8(path.read_bytes(), remedy="save it as UTF-8")[0] if path.exists() else b""
        is_windows = b"\r\n" in content
        text = content.decode().replace("\r\n", "\n").replace("\r", "\n")
        text = text.replace("\N{NO-BREAK SPACE}", " ")
        for key, value in changes.items():
            text = _with_change(text, key, value)
        # The file may hold secrets, so its stand-in is never more readable than it is.
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".settings-") as folder:
            changed = Path(folder, path.name)
            changed.write_text(text, encoding="utf-8", newline="\r\n" if is_windows else "\n")
            WorkspaceSettings.load(changed)
            if path.exists():
                shutil.copymode(path, changed)
            changed.replace(path)
    except OSError as error:
        raise RotorwatchError(f"{path} cannot be written: {explain(error)}") from error


def _with_change(text: str, key: str, value: Any) -> str:
    document = tomlkit.parse(text)
    table, name = _table_of(document, key), parts_of(key)[-1]
    if isinstance(value, dict):
        value, pairs = tomlkit.inline_table(), value
        value.update(pairs)
    if value is None:
        table.pop(name, None)
    elif name not in table and (default := _commented_default(table, name)):
        default.trivia.trail = f"\n{name} = {tomlkit.item(value).as_string()}\n"
    else:
        table[name] = value
    return tomlkit.dumps(document)


def _commented_default(table: Mapping[str, Any], name: str) -> Comment | None:
    """The template's line for the key. At the table's end it would follow the next one's title."""
    items = [item for _, item in table.value.body] if isinstance(table, Table) else []
    comments = (item for item in items if isinstance(item, Comment))
    openings = f"# {name} = ", f"## {name} is unset"
    return next((each for each in comments if each.trivia.comment.startswith(openings)), None)
