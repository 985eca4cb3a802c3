"""The result tables of the ``gearbox`` analysis, and its part of the report."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from rotorwatch.core.content import Block, Section, Table
from rotorwatch.core.text.wording import count, listing
from rotorwatch.gearbox.findings import Load
from rotorwatch.gearbox.history import Acquisition, GearboxHistory
from rotorwatch.gearbox.presentation import TREND_POINTS, picture_chart, spikiest_gear
from rotorwatch.gearbox.readings import Measurement, PartVerdict
from rotorwatch.pipeline.analyses.gearbox.raw import Row, stored_measurements
from rotorwatch.pipeline.context import Context

_KEY = ["aircraft", "operation", "timestamp"]
_COLUMNS = [*_KEY, "component", "verdict", "defect", "strength", "sensor", "detail"]
_MAX_ROWS = 50
_MAX_PICTURES = 4


class _Newest(NamedTuple):
    acquisition: Acquisition
    verdict: PartVerdict


def verdict_table(histories: Sequence[GearboxHistory]) -> pd.DataFrame:
    rows = [
        (aircraft, each.operation, each.timestamp, *verdict[:5], verdict.detail or None)
        for history in histories
        for (aircraft, _), verdicts in history.verdicts.items()
        for each, own in zip(history.by_aircraft[aircraft], verdicts, strict=True)
        for verdict in own
    ]
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype({"strength": "Float64"})
    # The defect that came nearest to being named would read as a diagnosis.
    frame["defect"] = frame["defect"].mask(frame["verdict"] == "nothing stands out")
    return frame.astype(dict.fromkeys(("defect", "sensor", "detail"), "string"))


def fleet_blocks(histories: Sequence[GearboxHistory], load: Load) -> list[Block]:
    """Pictures the strongest defects; with none, the part that is nearest to one."""
    newest = [each for history in histories for each in _newest(history, history.by_aircraft)]
    if not newest:
        return []
    newest.sort(key=lambda each: each.verdict.rank)
    parts = {(e.acquisition.aircraft, e.verdict.component): e.verdict.answer for e in newest}
    tally = Counter(parts.values())
    blocks: list[Block] = [
        f"In each aircraft's newest acquisition, a defect is named on "
        f"{count(tally['defect'], 'part')}, nothing stands out on "
        f"{tally['nothing stands out']:,}, and the signal "
        f"cannot tell on {tally['cannot tell'] + tally['heard from elsewhere']:,}."
    ]
    named = [each for each in newest if each.verdict.answer == "defect"]
    quiet = [each for each in newest if each.verdict.answer == "nothing stands out"]
    candidates = (named or quiet)[:_MAX_ROWS]
    measurements = load([each.acquisition.source for each in candidates])
    charts = {
        (each.acquisition.aircraft, each.verdict.component): chart
        for each in candidates
        for chart in _chart(each, measurements[each.acquisition.source], with_aircraft=True)
    }
    blocks += list(charts.values())[: _MAX_PICTURES if named else 1]
    return [*blocks, Table.of("Newest diagnoses", _frame(newest), _MAX_ROWS)]


def aircraft_blocks(
    history: GearboxHistory,
    aircraft: str,
    acquisition: Acquisition | None,
    measurement: Measurement | None,
) -> list[Block]:
    """With the newest acquisition's ``measurement``, it pictures the part that stands out most."""
    newest = sorted(_newest(history, [aircraft]), key=lambda each: each.verdict.rank)
    if not newest:
        return []
    title = (
        f"The newest acquisition, judged alone ({newest[0].acquisition.timestamp:%Y-%m-%d %H:%M})"
    )
    table = Table.of(title, _frame(newest).drop(columns=["aircraft", "acquired"]))
    charts = [
        chart
        for each in newest
        if measurement and each.acquisition is acquisition
        for chart in _chart(each, measurement, with_aircraft=False)
    ]
    return [table, *charts[:1]]


def _newest(history: GearboxHistory, aircraft: Collection[str]) -> list[_Newest]:
    return [
        _Newest(history.by_aircraft[name][-1], verdict)
        for (name, _), verdicts in history.verdicts.items()
        if name in aircraft
        for verdict in verdicts[-1]
    ]


def _chart(newest: _Newest, measurement: Measurement, *, with_aircraft: bool) -> list[Block]:
    acquisition, component = newest.acquisition, newest.verdict.component
    if (picture := measurement.pictures.get(component)) is None:
        return []
    title = f"{acquisition.aircraft}, {component}" if with_aircraft else component
    return [picture_chart(title, [(f"{acquisition.timestamp:%Y-%m-%d %H:%M}", picture)])]


def _frame(newest: Sequence[_Newest]) -> pd.DataFrame:
    rows = [
        (
            acquisition.aircraft,
            verdict.component,
            acquisition.timestamp,
            verdict.defect if verdict.answer == "defect" else verdict.answer,
            None if verdict.strength is None else round(verdict.strength, 1),
            "" if verdict.answer == "defect" else verdict.detail,
        )
        for acquisition, verdict in newest
    ]
    columns = ["aircraft", "part", "acquired", "verdict", "times the limit", "remark"]
    return pd.DataFrame(rows, columns=columns)


TITLE = "Gearbox vibration"
MEASURED, KEPT, UNREADABLE, SUPERSEDED = "measured", "kept", "unreadable", "superseded"
_FAULT_COLUMNS = ["aircraft", "operation", "timestamp", "gearbox", "channel", "fault", "detail"]
TROUBLES = {
    UNREADABLE: "could not be read",
    KEPT: "could not be measured again, so the earlier readings stay",
    SUPERSEDED: "passed over",
}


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
