"""The analysis's charts."""

import numpy as np
import pandas as pd

from rotorwatch.core.content import Block, Chart, Line, thinned
from rotorwatch.core.wording import listing
from rotorwatch.gearbox.indicators import standard_moment
from rotorwatch.gearbox.model import GearboxModel
from rotorwatch.gearbox.readings import Measurement

TREND_POINTS = 200
_TURN_POINTS = 360
_MAX_LINES = 4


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
