"""The result tables of the ``gearbox`` analysis, and its part of the report."""

from collections.abc import Iterator, Sequence

import pandas as pd

from rotorwatch.core.content import Block, Section, Table
from rotorwatch.core.wording import count, listing
from rotorwatch.gearbox.history import Acquisition, GearboxHistory
from rotorwatch.gearbox.presentation import TREND_POINTS, spikiest_gear
from rotorwatch.pipeline.analyses.gearbox.diagnoses import aircraft_blocks
from rotorwatch.pipeline.analyses.gearbox.raw import Row, stored_measurements
from rotorwatch.pipeline.context import Context

TITLE = "Gearbox vibration"
MEASURED, KEPT, UNREADABLE, SUPERSEDED = "measured", "kept", "unreadable", "superseded"
_FAULT_COLUMNS = ["aircraft", "operation", "timestamp", "gearbox", "channel", "fault", "detail"]
TROUBLES = {
    UNREADABLE: "could not be read",
    KEPT: "could not be measured again, so the earlier readings stay",
    SUPERSEDED: "passed over",
}
_MAX_ROWS = 50


def acquisition_row(
    row: Row, acquisition: Acquisition | None = None, model: str | None = None
) -> Row:
    """Without an ``acquisition``, the row is one that a later row superseded."""
    summary = acquisition.summary if acquisition else None
    status, reason = SUPERSEDED, "a later manifest row lists the same samples"
    if acquisition:
        status = UNREADABLE if summary is None else KEPT if acquisition.problem else MEASURED
        skipped = summary.skipped.items() if summary else ()
        reason = acquisition.problem or "; ".join(f"{part}: {why}" for part, why in skipped)
    return {name: row[name] for name in ("aircraft", "operation", "timestamp", "record")} | {
        "gearbox": row.get("name") or row["gearbox"],
        "file": row["path"],
        "status": status,
        "reason": reason or None,
        "seconds": summary and summary.seconds,
        "speed_rpm": summary and summary.speed_rpm,
        "speed_source": summary and summary.speed_source,
        "model": summary and model,
        "measured_run_id": summary and row["measured_run_id"],
    }


def fault_table(histories: Sequence[GearboxHistory]) -> pd.DataFrame:
    rows = [
        (each.aircraft, each.operation, each.timestamp, history.name, channel, *fault)
        for history in histories
        for each in history.acquisitions
        for channel, fault in each.faults.items()
    ]
    return pd.DataFrame(rows, columns=_FAULT_COLUMNS)


def troubles(acquisitions: pd.DataFrame, unlisted: Sequence[str]) -> list[str]:
    """A line for each kind of trouble, with its newest example."""
    lines = []
    for status, what in TROUBLES.items():
        rows = acquisitions[acquisitions["status"] == status].sort_values("timestamp")
        if len(rows):
            example = f"{rows['file'].iloc[-1]}: {rows['reason'].iloc[-1]}"
            tally = count(len(rows), "vibration acquisition")
            lines.append(f"{tally} {what} ({example}); see the view vibration_acquisitions")
    if unlisted:
        lines.append(f"in no vibration manifest, so not analysed: {listing(unlisted)}")
    return lines


def fleet_section(
    acquisitions: pd.DataFrame,
    faults: pd.DataFrame,
    baselines: pd.DataFrame,
    diagnosis: list[Block],
) -> Section:
    read = acquisitions[acquisitions["status"].isin([MEASURED, KEPT])]
    blocks: list[Block] = [
        f"{count(len(read), 'acquisition')} from {read['aircraft'].nunique():,} aircraft gave "
        "shaft, gear and bearing indicators, whose trends the indicator thresholds judge. "
        "Each acquisition is also judged by itself here, which needs no history.",
        *diagnosis,
    ]
    tables = {
        "Healthy baselines (VAR models)": baselines,
        "Sensor faults": _spans(faults, ["aircraft", "gearbox", "channel", "fault"]),
        "Not measured, in whole or in part": _spans(
            acquisitions.dropna(subset="reason"),
            ["aircraft", "status", "reason"],
            file=("file", "last"),
        ),
    }
    for title, frame in tables.items():
        if len(frame):
            readable = frame.rename(columns=lambda name: name.replace("_", " "))
            blocks.append(Table.of(title, readable, _MAX_ROWS))
    return Section(title=TITLE, blocks=blocks)


def _spans(frame: pd.DataFrame, keys: list[str], **others: tuple[str, str]) -> pd.DataFrame:
    times = {"acquisitions": "size", "first": "min", "last": "max"}
    spans = frame.groupby(keys).agg(**{k: ("timestamp", how) for k, how in times.items()}, **others)
    return spans.reset_index().sort_values("last", ascending=False)


def aircraft_sections(context: Context, histories: Sequence[GearboxHistory]) -> Iterator[Section]:
    spreads = context.warehouse.frame(
        "gearbox.recent_spreads", until=context.until, points=TREND_POINTS
    )
    for history in histories:
        newest = {
            each.aircraft: each for each in history.acquisitions if each.summary and not each.faults
        }
        sources = [each.source for each in newest.values()]
        measurements = stored_measurements(context.warehouse, sources)
        for aircraft in history.by_aircraft:
            blocks, each = list[Block](), newest.get(aircraft)
            own = spreads[spreads["aircraft"] == aircraft]
            if each and (charts := spikiest_gear(measurements[each.source], own)):
                text = (
                    f"The newest acquisition with no sensor fault is from "
                    f"{each.timestamp:%Y-%m-%d %H:%M} UTC. This is the gear whose residual was the "
                    "spikiest in it. A damaged tooth shows as one burst in the turn."
                )
                blocks = [text, *charts]
            pictured = measurements[each.source] if each and not blocks else None
            if blocks := aircraft_blocks(history, aircraft, each, pictured) + blocks:
                yield Section(title=f"{TITLE}: {history.name}", blocks=blocks, aircraft=aircraft)
