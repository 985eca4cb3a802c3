"""Adopts a back-test's settings, and undoes that. The audit trail holds what each replaced."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from rotorwatch.backtest import store
from rotorwatch.backtest.comparison import Comparison
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.text.wording import listing
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.changes import (
    Changes,
    analyses_of,
    describe,
    parts_of,
    settings_with,
    values_in,
    write_changes,
)
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.sections import TrackingSettings
from rotorwatch.thresholds.model import why_without_effect
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.decisions import Change, Decisions
from rotorwatch.warehouse.reading import open_published

_ADOPTED, _UNDONE = "adopted", "adoption undone"
_BEFORE = "before: "


@dataclass(frozen=True)
class Adoption:
    subject: str
    """Such as ``back-test 7``."""
    changes: Changes
    before: Changes


def standing_adoptions(workspace: Workspace) -> list[Adoption]:
    """Those that have not been undone, oldest first."""
    standing = []
    for row in Decisions(workspace).read("audit_trail"):
        if row["action"] == _ADOPTED:
            before = json.loads(row["note"].removeprefix(_BEFORE))
            standing.append(Adoption(row["subject"], json.loads(row["detail"]), before))
        elif row["action"] == _UNDONE:
            standing.pop()
    return standing


def is_in_use(workspace: Workspace, changes: Changes) -> bool:
    path = workspace.settings_file
    return settings_with(path, changes).for_record() == settings_with(path, {}).for_record()


def overriding_pins(workspace: Workspace, changes: Changes) -> list[str]:
    """A sentence for each pinned model that would keep these settings from taking effect."""
    settings = settings_with(workspace.settings_file, changes)
    prefix, sections = settings.of(TrackingSettings).experiment, {parts_of(k)[0] for k in changes}
    alerting = f"{prefix}-thresholds-{settings.of(Settings).alert_method}"
    others = tuple(f"{prefix}-{name}-" for name in sections - {"thresholds"})
    return [
        f"{name} is pinned to version {version}, and the pin overrides these settings: a pinned "
        f"model keeps those that it was fitted with. To use them: rotorwatch models unpin {name}"
        for name, version in sorted(Decisions(workspace).pins().items())
        if name.startswith(others) or (name == alerting and "thresholds" in sections)
    ]


def adopt(workspace: Workspace, number: int, *, by: str) -> list[str]:
    """Gives what to tell the person who did it."""
    with open_published(workspace) as warehouse:
        stored = store.load(warehouse, number)
        in_use = store.load(warehouse, stored.in_use_id).backtest
    path, changes = workspace.settings_file, stored.backtest.changes
    if not changes:
        raise ConfigurationError(
            f"back-test {number} is of the settings that were in use, so it has nothing to adopt"
        )
    with Decisions(workspace).changing(by) as change:
        if is_in_use(workspace, changes):
            raise ConfigurationError(f"{path.name} already has {describe(changes)}")
        drifted = list(_changed_since(stored, WorkspaceSettings.load(path)))
        before = values_in(path, changes)
        _write(change, path, changes, before, _ADOPTED, f"back-test {number}")
    pins = overriding_pins(workspace, changes)
    said = f"{describe(changes)} is written to {path.name}."
    lines = [said if pins else f"{said} The next run uses it.", *pins]
    lines += why_without_effect(WorkspaceSettings.load(path).of(Settings), changes)
    if not Comparison(in_use, stored.backtest).changes_alerts:
        lines.append("It changed no alert in its back-test.")
    if drifted:
        lines.append(f"{listing(drifted)} changed after the back-test, which did not try both.")
    return lines


def undo(workspace: Workspace, *, by: str, number: int | None = None) -> list[str]:
    """The newest adoption that stands; ``number`` makes sure which that is. Other edits stay."""
    path = workspace.settings_file
    with Decisions(workspace).changing(by) as change:
        if not (standing := standing_adoptions(workspace)):
            raise ConfigurationError("no adoption is left to undo")
        last = standing[-1]
        if number is not None and last.subject != f"back-test {number}":
            raise ConfigurationError(
                f"the newest adoption is of {last.subject}, and only the newest can be undone"
            )
        now = values_in(path, last.changes)
        edited = [key for key, value in last.changes.items() if now[key] != value]
        restored = {key: value for key, value in last.before.items() if key not in edited}
        _write(change, path, restored, now, _UNDONE, last.subject)
    told = describe({key: "its default" if v is None else v for key, v in restored.items()})
    return [
        f"The adoption of {last.subject} is undone"
        + (f": {told}, from the next run." if told else "."),
        *(f"{key} has been edited since, and stays as it is." for key in edited),
    ]


def _write(
    change: Change, path: Path, changes: Changes, before: Changes, action: str, subject: str
) -> None:
    """If the file cannot be written, the audit trail says nothing either."""
    detail, note = (json.dumps(each, ensure_ascii=False) for each in (changes, before))
    change.audit(action, subject=subject, detail=detail, note=_BEFORE + note)
    write_changes(path, changes)


def _changed_since(stored: store.Stored, settings: WorkspaceSettings) -> Iterator[str]:
    changes, now = stored.backtest.changes, settings.for_record()
    own = {tuple(parts_of(key)[:2]) for key in changes}
    sections: Iterable[str] = dict.fromkeys(name for key in changes for name in analyses_of(key))
    keys = [(name, key) for name in sections for key in now[name]]
    for name, key in [*keys, ("alerts", "indicators")]:
        value = now[name][key]
        if (name, key) not in own and stored.settings[name].get(key, value) != value:
            yield f"{name}.{key}"
