"""The table of verdicts, and their part of the Gearbox page and of each aircraft's page."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from rotorwatch.core.content import Block, Table
from rotorwatch.core.wording import count
from rotorwatch.gearbox.defects import Load
from rotorwatch.gearbox.history import Acquisition, GearboxHistory
from rotorwatch.gearbox.presentation import picture_chart
from rotorwatch.gearbox.readings import Measurement
from rotorwatch.gearbox.verdicts import Verdict

_KEY = ["aircraft", "operation", "timestamp"]
_COLUMNS = [*_KEY, "component", "verdict", "defect", "strength", "sensor", "detail"]
_ANSWERS = ("defect", "cannot tell", "heard from elsewhere", "nothing stands out")
"""As a page lists them."""
_MAX_ROWS = 50
_MAX_PICTURES = 4


class _Newest(NamedTuple):
    acquisition: Acquisition
    verdict: Verdict

    @property
    def rank(self) -> tuple[int, float]:
        return _ANSWERS.index(self.verdict.answer), -(self.verdict.strength or 0)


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
    newest = [each for history in histories for each in _newest(history, list(history.by_aircraft))]
    if not newest:
        return []
    newest.sort(key=lambda each: each.rank)
    parts = {(e.acquisition.aircraft, e.verdict.component): e.verdict.answer for e in newest}
    tally = Counter(parts.values())
    blocks: list[Block] = [
        f"In each aircraft's newest acquisition, a defect is named on "
        f"{count(tally['defect'], 'part')}, nothing stands out on "
        f"{tally['nothing stands out'] + tally['heard from elsewhere']:,}, and the signal "
        f"cannot tell on {tally['cannot tell']:,}."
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
    newest = sorted(_newest(history, [aircraft]), key=lambda each: each.rank)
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


def _newest(history: GearboxHistory, aircraft: Sequence[str]) -> list[_Newest]:
    gearbox = history.description
    return [
        _Newest(history.by_aircraft[name][-1], verdict)
        for name in aircraft
        for part in (gearbox.parts if gearbox else ())
        if gearbox
        for verdict in history.verdicts[name, gearbox.component(history.name, part)][-1]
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
