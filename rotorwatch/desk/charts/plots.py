"""The report's charts as Plotly figures, which zoom and answer to the pointer."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.content import (
    BAND_COLOUR,
    MARK_COLOUR,
    Band,
    Chart,
    Line,
    Style,
    line_styles,
    thinned,
)

POINTS = 1600
"""About two for each pixel of a wide chart."""
_SYMBOLS = {"triangle": "triangle-up"}
_SHADES = {
    "red": "rgba(179,38,30,.14)",
    "amber": "rgba(217,154,28,.2)",
}


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    label: str
    shade: Literal["red", "amber"]


@dataclass(frozen=True)
class Plot:
    chart: Chart
    spans: Sequence[Span] = ()
    extent: tuple[float, float] | None = None
    """Plots that give one share the page's axis: they zoom together, and are then read again."""
    y_names: Sequence[str] = ()
    """Names for 0, 1, 2 and so on."""
    height: int = 280
    own_extent: tuple[float, float] | None = None
    """Of one that zooms alone, and is then read again for the stretch that ``Visit.window`` has."""

    def figure(self) -> dict[str, Any]:
        chart = self.chart
        styled = zip(chart.lines, line_styles(chart.lines), strict=True)
        y_axis: dict[str, Any] = {"title": {"text": _text(chart.y_label)}}
        y_axis["type"] = "log" if chart.is_log_y else "linear"
        if names := self.y_names:
            y_axis |= {"tickvals": list(range(len(names))), "ticktext": list(map(_text, names))}
            y_axis["range"] = [-0.6, len(names) - 0.4]
        labels = [(mark.x, mark.label) for mark in chart.marks]
        return {
            "data": [
                *(trace for band in chart.bands for trace in _band(band)),
                *(_line(line, style, 6 if self.y_names else 1.3) for line, style in styled),
            ],
            "xTitle": _text(chart.x_label),
            "yaxis": y_axis,
            "isTime": chart.is_time_axis,
            "extent": self.extent,
            "ownExtent": self.own_extent,
            "marks": [{"x": x, "text": _text(label)} for x, label in labels if x is not None],
            "spans": [
                {"x0": s.start, "x1": s.end, "text": _text(s.label), "fill": _SHADES[s.shade]}
                for s in self.spans
            ],
            "markColour": MARK_COLOUR,
        }


@dataclass(frozen=True)
class Window:
    """The stretch of the page's axis that was asked for."""

    start: float | None = None
    end: float | None = None

    def within(self, x: Floats) -> slice:
        """With one point more on each side, so that lines reach the edges."""
        first = 0 if self.start is None else max(int(np.searchsorted(x, self.start)) - 1, 0)
        return slice(first, None if self.end is None else int(np.searchsorted(x, self.end)) + 1)

    def line(self, label: str, x: Floats, y: Floats, limit: int = POINTS, **look: Any) -> Line:
        x, y = x[part := self.within(x)], y[part]
        kept = thinned(y, limit)
        return Line(label=label, x=x[kept], y=y[kept], **look)


def _text(text: str) -> str:
    """Plotly reads some HTML in its labels, links among it."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def _line(line: Line, style: Style, width: float) -> dict[str, Any]:
    is_dotted = line.style == "points" or len(line.x) == 1
    dash = ",".join(f"{2 * length:g}px" for length in style.dashes) or "solid"
    return {
        "name": _text(line.label),
        "showlegend": bool(line.label),
        "x": line.x,
        "y": line.y,
        "mode": "markers" if is_dotted else "lines",
        "line": {"color": style.colour, "width": width, "dash": dash},
        "marker": {
            "color": style.colour,
            "size": 7 if line.role == "alarm" or len(line.x) < 30 else 4,
            "symbol": _SYMBOLS.get(style.marker, style.marker),
        },
    }


def _band(band: Band) -> list[dict[str, Any]]:
    edge = {"x": band.x, "name": _text(band.label), "mode": "lines", "line": {"width": 0}}
    return [
        edge | {"y": band.low, "showlegend": False, "hoverinfo": "skip"},
        edge
        | {"y": band.high, "fill": "tonexty", "fillcolor": f"{BAND_COLOUR}b0", "hoverinfo": "skip"},
    ]
