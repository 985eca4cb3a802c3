"""How each line of a chart looks. Lines differ in dash or marker as well as in colour."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from rotorwatch.core.content import Line

BAND_COLOUR = "#dde3ea"
MARK_COLOUR = "#566170"


@dataclass(frozen=True)
class Style:
    colour: str
    dashes: tuple[float, ...]
    marker: str


_COLOURS = ("#1d5a96", "#b45f06", "#226b3a", "#7a3e9d", "#1c2530", "#00838f")
_DASHES = ((), (5, 1.5), (1.5, 1.5), (6, 2, 1.5, 2), (9, 2))
_MARKERS = ("circle", "square", "triangle", "diamond", "cross")
_STYLES = {
    # Six colours against five dashes and markers: thirty lines before a look repeats.
    "data": tuple(
        Style(_COLOURS[number % 6], _DASHES[number % 5], _MARKERS[number % 5])
        for number in range(30)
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
