"""The analysis's charts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Times
from rotorwatch.core.content import Block, Chart, Line, Mark, thinned
from rotorwatch.core.text.wording import listing
from rotorwatch.gearbox.indicators import standard_moment
from rotorwatch.gearbox.model import GearboxModel
from rotorwatch.gearbox.readings import Measurement, PartVerdict, Picture

TREND_POINTS = 200
_TURN_POINTS = 360
_MAX_LINES = 4
_PICTURES = {
    "envelope": ("envelope spectrum", "Impacts for each turn of its shaft", "Times the floor"),
    "teeth": ("average by tooth", "Teeth from the roughest", "Times a usual tooth"),
    "orders": ("shaft orders", "Cycles for each turn of its shaft", "Share of the main line"),
}


def picture_chart(title: str, pictures: Sequence[tuple[str, Picture]]) -> Chart:
    """The first of the labelled pictures, over any others of its kind for comparison."""
    main = pictures[0][1]
    what, x_label, y_label = _PICTURES[main.kind]
    lines = []
    for label, picture in reversed(pictures):
        places, values = picture.places, picture.values.astype(float)
        is_shown = (places >= main.start - main.step) & (places <= main.places[-1] + main.step)
        if picture.kind == main.kind and is_shown.any():
            x, y = places[is_shown].round(3), values[is_shown].round(2)
            if picture.kind == "orders":
                x, y = np.repeat(x, 3), np.outer(y, [0, 1, 0]).ravel()
            lines.append(
                Line(label=label, x=x, y=y, role="data" if picture is main else "reference")
            )
    return Chart(
        title=f"{title}: {what} ({main.source})",
        x_label=x_label,
        y_label=y_label,
        lines=lines,
        marks=[Mark(x=at, label=label) for at, label in main.marks if at <= main.places[-1]],
    )


def strength_chart(component: str, times: Times, verdicts: Sequence[PartVerdict]) -> Chart:
    """An acquisition that could not tell is left out."""
    strengths = np.array([each.strength for each in verdicts], dtype=float)
    is_named = np.array([each.answer == "defect" for each in verdicts])
    rest, named = (
        at[thinned(strengths[at], TREND_POINTS)]
        for at in map(np.flatnonzero, (~is_named & np.isfinite(strengths), is_named))
    )
    lines = [
        Line(label="Not named", x=times[rest], y=strengths[rest].round(2), style="points"),
        Line(
            label="Named", x=times[named], y=strengths[named].round(2), style="points", role="alarm"
        ),
        Line(label="Limit", x=times[[0, -1]], y=[1, 1], role="limit"),
    ]
    return Chart(
        title=f"{component}: each acquisition, judged alone",
        x_label="Time (UTC)",
        y_label="Times the limit",
        lines=[line for line in lines if line.x],
        is_time_axis=True,
    )


def aic_chart(model: GearboxModel) -> Chart:
    lines = [
        Line(label=name, x=np.arange(len(shaft.aic)) + 1, y=shaft.aic - shaft.aic.min())
        for name, shaft in model.shafts.items()
    ]
    return Chart(
        title="Choice of VAR order", x_label="Order", y_label="AIC above its lowest", lines=lines
    )


def spikiest_gear(measurement: Measurement, spreads: pd.DataFrame) -> list[Block]:
    """One turn of the residual with the highest kurtosis, and the trend of that gear's spread.

    ``spreads`` has the aircraft's component, sensor, timestamp and value.
    """
    turns = [
        (residual.gears, sensor, turn)
        for residual in measurement.residuals.values()
        for sensor, turn in zip(residual.sensors, residual.average.signal(), strict=True)
        if turn.any()
    ]
    if not turns:
        return []
    gears, sensor, turn = max(turns, key=lambda each: float(standard_moment(each[2], 4)))
    shown = thinned(turn, _TURN_POINTS)
    blocks: list[Block] = [
        Chart(
            title=f"{listing(gears)}: newest gear motion residual",
            x_label="Shaft angle (degrees)",
            y_label="Vibration",
            lines=[Line(label=sensor, x=(360 * shown / len(turn)).round(1), y=turn[shown])],
        )
    ]
    trends = [
        Line(label=str(name), x=rows["timestamp"].to_numpy(), y=rows["value"])
        for name, rows in spreads[spreads["component"] == gears[0]].groupby("sensor")
    ]
    if trends:
        blocks.append(
            Chart(
                title=f"{listing(gears)}: what the healthy model cannot predict",
                x_label="Time (UTC)",
                y_label="VAR_STD",
                lines=trends[:_MAX_LINES],
                is_time_axis=True,
            )
        )
    return blocks
