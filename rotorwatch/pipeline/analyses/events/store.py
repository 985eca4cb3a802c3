"""Stores the scans behind the views, and keeps the flights' figures among the indicators."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from rotorwatch.core.digests import release_digest_of
from rotorwatch.events.figures import STATE_PARAMETERS
from rotorwatch.events.results import Event, Logged
from rotorwatch.ingest.kinds.indicators import settle_values, store_indicators
from rotorwatch.pipeline.context import Context
from rotorwatch.settings.directions import FIGURE_DIRECTIONS
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import resolve_subjects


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


_KEY = ["aircraft", "operation", "timestamp"]
_UNDATED_APART_S = 60


@dataclass(frozen=True)
class _Acquisition:
    """A flight's figures, stored under the file that its recording came from."""

    file_id: int
    key: tuple[str, str, dt.datetime]
    readings: list[tuple[str, str, float]]
    state: list[float | None]


def publish(
    context: Context, flights: Sequence[Logged], unscanned: Collection[tuple[str, str]]
) -> None:
    """What is stored for ``unscanned`` flights, or from ``context.until`` on, is left alone."""
    warehouse = context.warehouse
    wanted = {release_digest_of(each): each for each in _acquisitions(context, flights)}
    stored = warehouse.execute("events.published", until=context.until).fetchall()
    held = {digest for digest, *_ in stored}
    outdated = [row[0] for row in stored if row[0] not in wanted and row[1:] not in unscanned]
    fresh = {digest: each for digest, each in wanted.items() if digest not in held}
    if outdated:
        with warehouse.lend(outdated=pd.DataFrame({"digest": outdated})):
            warehouse.execute("events.withdraw")
    if fresh:
        _store_readings(warehouse, list(fresh.values()))
        _store_state(warehouse, [each for each in fresh.values() if any(each.state)])
        rows = [(digest, each.file_id, *each.key) for digest, each in fresh.items()]
        columns = ["digest", "source_file_id", *_KEY]
        warehouse.append("figures_published", pd.DataFrame(rows, columns=columns))
    if outdated:
        warehouse.execute("indicators.forget_unused")
    if outdated or fresh:
        settle_values(warehouse)
        warehouse.execute("flight_state.settle")
        resolve_subjects(warehouse)


def _acquisitions(context: Context, flights: Sequence[Logged]) -> Iterator[_Acquisition]:
    warehouse, key = context.warehouse, context.fleet.key
    if not any(logged.scan.figures for logged in flights):
        return
    files = {row[:2]: row[2] for row in warehouse.execute("events.source_files").fetchall()}
    # Mixed with a ground station's own, these would be counted as further operations.
    taken = {key(name) for (name,) in warehouse.execute("events.given_components").fetchall()}
    undated = Counter((f.aircraft, f.timestamp) for f in flights if not f.is_dated)
    earlier: Counter[tuple[str, dt.datetime]] = Counter()
    for logged in flights:
        scan, offset_s = logged.scan, logged.scan.steady_s
        if not logged.is_dated:  # a day's flights share a time, and must keep their order
            day = logged.aircraft, logged.timestamp
            offset_s = earlier[day] * min(_UNDATED_APART_S, 86_000 / undated[day])
            earlier[day] += 1
        readings = [
            (f.component + " (logs)" * (key(f.component) in taken), f.name, f.value)
            for f in scan.figures
            if f.name in FIGURE_DIRECTIONS
        ]
        if readings:
            yield _Acquisition(
                files[logged.aircraft, logged.flight],
                (logged.aircraft, logged.flight, logged.time_at(offset_s)),
                readings,
                [scan.flight_state.get(name) for name in STATE_PARAMETERS],
            )


def _store_readings(warehouse: Warehouse, acquisitions: Sequence[_Acquisition]) -> None:
    records = pd.DataFrame(
        [(each.file_id, *each.key, 0, *row) for each in acquisitions for row in each.readings],
        columns=["file_id", *_KEY, "line", "component", "indicator", "value"],
    )
    store_indicators(warehouse, records["file_id"].to_numpy(), records)


def _store_state(warehouse: Warehouse, acquisitions: Sequence[_Acquisition]) -> None:
    """Left to the recording, a table's state would hold the very channels that show a fault."""
    file_ids = [each.file_id for each in acquisitions]
    samples = {
        "file_id": file_ids,
        "line": [0] * len(acquisitions),
        "aircraft": [each.key[0] for each in acquisitions],
        "timestamp": [each.key[2] for each in acquisitions],
        "readings": pa.array([each.state for each in acquisitions], pa.list_(pa.float64())),
    }
    warehouse.append("state_samples", pa.table(samples))
    warehouse.execute(
        "events.name_state_parameters", file_ids=file_ids, parameters=list(STATE_PARAMETERS)
    )
