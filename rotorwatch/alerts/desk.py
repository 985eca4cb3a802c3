"""What an analyst does with alerts: list them, and record a decision."""

from collections.abc import Sequence
from typing import Any

from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.reading import open_published

LIVE_STATES = ("open", "acknowledged", "watching")
EXPORT_COLUMNS = (
    "id", "level", "state", "aircraft", "subject", "cause", "first_seen", "last_seen", "severity",
    "advice", "reason", "decided_by", "decided_at", "finding",
)  # fmt: skip
MAX_FINDING_LENGTH = 10_000


def ranked_alerts(workspace: Workspace, *, everything: bool = False) -> list[dict[str, Any]]:
    with open_published(workspace) as warehouse:
        return warehouse.records("alerts.ranked", everything=everything)


def alert_with_history(workspace: Workspace, alert_id: int) -> tuple[dict[str, Any], list[Any]]:
    with open_published(workspace) as warehouse:
        found = warehouse.records("alerts.one", id=alert_id) if 0 < alert_id < 2**31 else []
        if not found:
            raise ConfigurationError(f"there is no alert {alert_id}; see rotorwatch alerts --all")
        parts = warehouse.records("alerts.parts", id=alert_id)
        found[0]["sources"] = list(dict.fromkeys(part["component"] for part in parts))
        return found[0], warehouse.records("alerts.history", id=alert_id)


def decide(
    workspace: Workspace, alert_ids: Sequence[int], state: str, *, by: str, finding: str | None
) -> list[dict[str, Any]]:
    """Record the decision on each alert, or on none if an id is unknown. Gives the alerts."""
    if len(finding or "") > MAX_FINDING_LENGTH:
        raise ConfigurationError(f"a finding takes at most {MAX_FINDING_LENGTH:,} characters")
    alerts = [alert_with_history(workspace, alert_id)[0] for alert_id in alert_ids]
    for alert in alerts:
        Decisions(workspace).write(
            "decide",
            alert_id=alert["id"],
            state=state,
            decided_by=_storable(by),
            decided_at=clock.now().isoformat(timespec="seconds"),
            finding=finding and _storable(finding),
            level=alert["level"],
            severity=alert["severity"],
        )
    return alerts


def _storable(text: str) -> str:
    # A terminal in another encoding hands over bytes that are not UTF-8.
    return text.encode(errors="replace").decode()
