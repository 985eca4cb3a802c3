"""Writes the scans to the tables behind the views."""

from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa

from rotorwatch.events.logbook import Logged
from rotorwatch.events.results import Event
from rotorwatch.pipeline.context import Context


def store_results(context: Context, flights: Sequence[Logged]) -> None:
    def replace(table: str, rows: Iterable[tuple[Logged, dict[str, Any]]]) -> None:
        named = [{"aircraft": own.aircraft, "flight": own.flight} | row for own, row in rows]
        context.warehouse.replace(table, pa.Table.from_pylist(named))

    replace("event_flights", ((own, _flight_row(own, context.run.id)) for own in flights))
    replace("events", ((own, _event_row(own, e)) for own in flights for e in own.scan.events))
    replace(
        "events_unchecked",
        (
            (own, {"event": name, "status": why.status, "reason": why.reason})
            for own in flights
            for name, why in own.scan.unchecked.items()
        ),
    )
    replace(
        "flight_figures",
        (
            (own, {"component": f.component, "figure": f.name, "value": f.value, "unit": f.unit})
            for own in flights
            for f in own.scan.figures
        ),
    )


def _flight_row(logged: Logged, run_id: str) -> dict[str, Any]:
    scan = logged.scan
    return {"run_id": run_id, "type": logged.type, "checked": scan.checked, **vars(scan.usage)}


def _event_row(logged: Logged, event: Event) -> dict[str, Any]:
    same = {"level", "start_s", "end_s", "worst_value", "limit", "subject"}
    return event.model_dump(include=same) | {
        "event": event.rule,
        "kind": logged.rules[event.rule].kind,
        "unit": event.unit or None,
        "part": event.part or None,
        "timestamp": logged.time_at(event.start_s) if logged.is_dated else None,
    }
