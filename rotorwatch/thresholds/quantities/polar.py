"""A rotor's vector on a polar chart, with what each adjustment did to it."""

from collections.abc import Sequence

import numpy as np

from rotorwatch.core.arrays import Times
from rotorwatch.core.content import Chart, Line, Role
from rotorwatch.signals.quantities import centre_of

_MAX_POINTS, _MAX_ADJUSTMENTS, _NEWEST = 240, 4, 3
_AROUND = 5
"""An adjustment is drawn from the median of so many readings before it to that of those after."""


def polar_chart(
    title: str,
    amplitude: str,
    times: Times,
    vectors: np.ndarray,
    work: Sequence[tuple[np.datetime64, str]],
) -> Chart:
    """``vectors`` are complex and in order of time. ``work`` is what started new baselines."""
    is_read = ~np.isnan(vectors)
    times, vectors = times[is_read][-_MAX_POINTS:], vectors[is_read][-_MAX_POINTS:]
    places = {int(times.searchsorted(time, "right")): (time, event) for time, event in sorted(work)}
    marked = [at for at in places if 0 < at < len(times)][-_MAX_ADJUSTMENTS:]
    since = marked[-1] if marked else 0
    lines = [
        _line("since the last work" if marked else "readings", vectors[since:-_NEWEST], "data"),
        _line("before it", vectors[:since], "reference"),
        _line("newest readings", vectors[since:][-_NEWEST:], "alarm"),
    ]
    for before, at, after in zip([0, *marked], marked, [*marked[1:], len(times)], strict=False):
        ends = vectors[max(before, at - _AROUND) : at], vectors[at : min(after, at + _AROUND)]
        time, event = places[at]
        arrow = _line(
            f"{event}, {time.astype('datetime64[D]')}", np.array(list(map(centre_of, ends))), "data"
        )
        lines.append(arrow.model_copy(update={"style": "line"}))
    return Chart(
        title=title,
        x_label="Phase is in degrees, clockwise from the top",
        y_label=amplitude,
        lines=[line for line in lines if line.x],
        is_polar=True,
    )


def _line(label: str, vectors: np.ndarray, role: Role) -> Line:
    angles = np.degrees(np.angle(vectors)) % 360
    return Line(label=label, x=angles, y=np.abs(vectors), role=role, style="points")
