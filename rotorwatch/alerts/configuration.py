"""Puts changes to the settings, the limits and ``fleet.toml`` in the audit trail.

They are edited as files, so a run compares what it uses with what the run before it used.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rotorwatch.core.fleet import FLEET_FILE
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions

Entries = dict[str, Any]
_SETTINGS, _LIMITS = "rotorwatch.toml", "limits/"


def configuration_of(warehouse: Warehouse, settings: WorkspaceSettings) -> dict[str, Entries]:
    """By source. Settings at their defaults are left out, so that an upgrade changes none."""
    defaults = _settings(WorkspaceSettings.defaults())
    limits = warehouse.records("desk.limits")
    return {
        _SETTINGS: {k: v for k, v in _settings(settings).items() if v != defaults.get(k)},
        _LIMITS: {_limit_name(row): row["limit"] for row in limits},
        FLEET_FILE: dict(_flat(json.loads(warehouse.value("files.fleet") or "{}"), "types")),
    }


def audit_configuration(workspace: Workspace, now: Mapping[str, Entries]) -> None:
    """The first run only notes how things stand."""
    defaults = _settings(WorkspaceSettings.defaults())
    for source, entries in now.items():
        # A file does not say who edited it, so its name stands in for the person.
        with Decisions(workspace).changing(source) as change:
            kept = change.run("configuration", source=source)
            before = json.loads(kept[0]["entries"]) if kept else entries
            unstated = defaults if source == _SETTINGS else {}
            for name in sorted(before.keys() | entries.keys()):
                old, new = (each.get(name, unstated.get(name)) for each in (before, entries))
                if json.dumps(old) != json.dumps(new):
                    action = "limit changed" if source == _LIMITS else "setting changed"
                    change.audit(action, subject=name, detail=f"{_shown(old)} to {_shown(new)}")
            if not kept or before != entries:
                change.run("keep_configuration", source=source, entries=json.dumps(entries))


def _settings(settings: WorkspaceSettings) -> Entries:
    """Addresses are secrets, so only how many there are is noted."""
    alerts = settings.of(AlertSettings)
    return dict(_flat(settings.for_record())) | {
        "alerts.webhook_url": "(an address)" if alerts.webhook_url else "",
        "alerts.notify_urls": ["(an address)"] * len(alerts.notify_urls),
    }


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """
    >>> dict(_flat({"a": {"b": 1, "c": {"d": [2]}}}))
    {'a.b': 1, 'a.c.d': [2]}
    """
    for key, value in values.items():
        name = f"{prefix}.{key}" if prefix else key
        yield from _flat(value, name) if isinstance(value, dict) else [(name, value)]


def _limit_name(row: Mapping[str, Any]) -> str:
    return ", ".join(str(value) for name, value in row.items() if name != "limit" and value)


def _shown(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
