"""How each line of a chart looks. Lines differ in dash or marker as well as in colour."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from rotorwatch.report.content import Line

BAND_COLOUR = "#dde3ea"
MARK_COLOUR = "#566170"


@dataclass(frozen=True)
class Style:
    colour: str
    dashes: tuple[float, ...]
    marker: str


_STYLES = {
    "data": (
        Style("#1d5a96", (), "circle"),
        Style("#b45f06", (5, 1.5), "square"),
        Style("#226b3a", (1.5, 1.5), "triangle"),
        Style("#7a3e9d", (6, 2, 1.5, 2), "diamond"),
        Style("#1c2530", (9, 2), "cross"),
        Style("#00838f", (3, 3), "circle"),
    ),
    "reference": (
        Style("#566170", (1.5, 1.5), "diamond"),
        Style("#226b3a", (6, 2, 1, 2), "square"),
    ),
    "limit": (Style("#b3261e", (4, 2), "square"), Style("#8a5300", (8, 2, 2, 2), "diamond")),
    "alarm": (Style("#b3261e", (), "triangle"), Style("#8a5300", (2, 1), "cross")),
}


def line_styles(lines: Sequence[Line]) -> list[Style]:
    cycles = {role: itertools.cycle(styles) for role, styles in _STYLES.items()}
    return [next(cycles[line.role]) for line in lines]
