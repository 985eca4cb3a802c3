"""Every change that a person made, in order. Rows are added, and never altered."""

from typing import Any

from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.reading import open_published

AUDIT_COLUMNS = (
    "sequence", "at", "by", "action", "alert_id", "aircraft", "subject", "outcome", "detail",
    "note",
)  # fmt: skip


def audit_trail(workspace: Workspace, *, alert_id: int | None = None) -> list[dict[str, Any]]:
    """Oldest first, with ``AUDIT_COLUMNS``."""
    rows = Decisions(workspace).read("audit_trail")
    rows = [row for row in rows if alert_id in {None, row["alert_id"]}]
    # Decisions from before there was a trail name only their alert.
    if unplaced := [row for row in rows if row["alert_id"] and row["aircraft"] is None]:
        with open_published(workspace) as warehouse:
            places = {place.pop("id"): place for place in warehouse.records("desk.alert_places")}
        for row in unplaced:
            row.update(places.get(row["alert_id"], {}))
    return rows


def note_change(
    workspace: Workspace,
    action: str,
    *,
    by: str,
    subject: str | None = None,
    detail: str | None = None,
) -> None:
    """Add a change that is stored elsewhere, such as an upload or an account."""
    with Decisions(workspace).changing(by) as change:
        change.audit(action, subject=subject, detail=detail)
