"""Tells when files have finished arriving.

It looks, and does not ask to be notified, because an inbox is often a network share.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from rotorwatch.core.errors import InputError
from rotorwatch.core.settings.ingest import IngestSettings
from rotorwatch.core.workspace import Workspace
from rotorwatch.ingest.inbox import scan_inbox
from rotorwatch.ingest.kinds import input_kinds
from rotorwatch.warehouse.connection import Warehouse

PATIENCE = 15
"""A whole file waits this many quiet times for others that are still arriving."""


def inbox_of(workspace: Workspace, settings: IngestSettings, warehouse: Warehouse) -> Path:
    """The one that a run which names none reads."""
    inbox = workspace.root / Path(settings.inbox).expanduser()
    if inbox.exists() or "inbox" in settings.model_fields_set:
        return inbox
    return Path(warehouse.value("runs.last_inbox") or inbox)


def signatures_in(inbox: Path, uploads: Path) -> dict[str, str]:
    found = {}
    for file in scan_inbox(inbox, input_kinds(), uploads)[0]:
        with suppress(OSError, InputError):
            found[file.path] = file.signature()
    return found


class Arrivals:
    def __init__(self) -> None:
        self._since: dict[tuple[str, str], float] = {}
        self._answered: set[tuple[str, str]] = set()

    def is_run_due(
        self,
        present: Mapping[str, str],
        read: Collection[tuple[str, str]],
        *,
        now_s: float,
        quiet_s: float,
    ) -> bool:
        """True once for each file. ``present`` and ``read`` pair a path with its signature."""
        self._answered &= set(present.items())
        fresh = [each for each in present.items() if each not in read]
        self._since = {e: self._since.get(e, now_s) for e in fresh if e not in self._answered}
        ages = {each: now_s - since for each, since in self._since.items()}
        if not ages or (min(ages.values()) < quiet_s and max(ages.values()) < PATIENCE * quiet_s):
            return False
        self._answered |= {each for each, age in ages.items() if age >= quiet_s}
        return True
