"""What every recorder format is read into, before it is checked and cut into flights."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.core.airframe import Airframe
from rotorwatch.core.arrays import Bools, Floats, Ints, Labels

# A logger whose clock was never set starts at 1970 or, with GPS, at 1980.
EARLIEST_EPOCH_S = 318_211_200
CUT_SHORT = "the last row is cut short"


@dataclass(frozen=True)
class Column:
    values: Floats
    """NaN where there is no sample."""
    source: str
    """The recorder's name for it."""
    unit: str = ""
    source_unit: str = ""
    """Set where the values were converted."""


@dataclass
class Block:
    """Rows that share a time column: a table, or one type of message."""

    seconds: Floats
    """On the recorder's own clock; NaN where unreadable."""
    columns: dict[str, Column]
    lines: Ints
    """Each row's line in a text file, or its number among the messages of its type."""
    part: str = ""
    """The sheet or the type of message."""
    epoch_s: Floats | None = None
    """Each row's UTC time in seconds since 1970, NaN where unknown."""
    aircraft: Labels | None = None
    flights: Labels | None = None
    """Like ``aircraft``, text for each row, and "" where the cell is empty."""
    problems: dict[int, str] = field(default_factory=dict)
    """Line to reason, for rows that cannot be used."""

    def __len__(self) -> int:
        return len(self.seconds)

    def take(self, rows: Ints | Bools) -> Self:
        def pick(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else array[rows]

        columns = {name: replace(c, values=c.values[rows]) for name, c in self.columns.items()}
        return replace(
            self,
            seconds=self.seconds[rows],
            columns=columns,
            lines=self.lines[rows],
            epoch_s=pick(self.epoch_s),
            aircraft=pick(self.aircraft),
            flights=pick(self.flights),
        )


@dataclass(frozen=True)
class Loss:
    """A row that was dropped or, with a ``column_name``, one cell."""

    part: str
    line: int
    column_name: str | None
    reason: str
    is_harmless: bool = False
    """Whether it casts no doubt on the rest of the file."""


@dataclass(frozen=True)
class Target:
    """What a channel becomes: ``value * scale + offset``, then converted from ``unit``."""

    name: str
    unit: str = ""
    scale: float = 1.0
    offset: float = 0.0


@dataclass
class Log:
    """One recorder file, or one member of an archive."""

    format: str
    blocks: list[Block]
    known: dict[str, Target] | None = None
    """The format's own channels, the better source first. ``None`` maps by common names."""
    member: str = ""
    sheet: str = ""
    losses: list[Loss] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    airframe: Airframe = field(default_factory=Airframe)
    is_in_order: bool = False
    """Whether a recorder wrote the rows, so that their order counts for more than its clock."""
    is_unterminated: bool = False
    """Whether its last row was read from a line with no end, and so may be cut short."""

    def lose(self, part: str, lines: ArrayLike, reason: str, *, is_harmless: bool = False) -> None:
        """Note that one row was dropped, or several."""
        self.losses += [Loss(part, n, None, reason, is_harmless) for n in np.ravel(lines).tolist()]
