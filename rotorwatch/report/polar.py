"""The geometry of a polar chart: zero at the top and clockwise, as rotor balance charts have it."""

import math
from typing import Any

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.core.content import Chart, Line

SIZE, CENTRE, RADIUS = 640, 320, 262
_HEAD = 18


class Dial:
    def __init__(self, chart: Chart) -> None:
        radii = np.array([each for line in chart.lines for each in line.y], dtype=float)
        largest = float(np.nanmax(np.abs(radii), initial=0)) or 1.0
        power = 10.0 ** math.floor(math.log10(largest / 5))
        self._step = next(m * power for m in (1, 2, 5, 10, 20) if largest / (m * power) <= 5)
        self._rings = int(largest * 1.02 / self._step) + 1

    def points(self, line: Line) -> Floats:
        """Shape (points, 2), on the page."""
        angles, radii = (np.array(each, dtype=float) for each in (line.x, line.y))
        points = _placed(angles, radii * RADIUS / (self._rings * self._step))
        return points[np.isfinite(points).all(axis=1)]

    def arrow(self, line: Line) -> str:
        (x0, y0), (x1, y1) = self.points(line)[[0, -1]]
        back = math.atan2(y0 - y1, x0 - x1)
        barbs = (
            f"M{x1:.0f} {y1:.0f}l{_HEAD * math.cos(way):.0f} {_HEAD * math.sin(way):.0f}"
            for way in (back - 0.4, back + 0.4)
        )
        return f"M{x0:.0f} {y0:.0f}L{x1:.0f} {y1:.0f}{''.join(barbs)}"

    def grid(self) -> dict[str, Any]:
        angles = np.arange(0, 360, 30)
        ends, labels = (_placed(angles, r).astype(int).tolist() for r in (RADIUS, RADIUS + 32))
        return {
            "size": SIZE,
            "centre": CENTRE,
            "rings": [
                (round(RADIUS * ring / self._rings), f"{ring * self._step:.7g}")
                for ring in range(1, self._rings + 1)
            ],
            "spokes": list(zip(angles.tolist(), ends, labels, strict=True)),
        }


def _placed(degrees: Any, radii: Any) -> Floats:
    angles = np.radians(degrees)
    return np.rint(CENTRE + np.column_stack([radii * np.sin(angles), -radii * np.cos(angles)]))
