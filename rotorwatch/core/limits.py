"""The values in ``limits/``, and which of them apply to a series."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from rotorwatch.core.text.wording import figure

Side = Literal["max", "min"]


@dataclass(frozen=True)
class Limit:
    value: float
    level: Literal["amber", "red"] | None = None
    """With a level it is mandatory, and one reading past it is an alert."""
    side: Side | None = None

    def __str__(self) -> str:
        """
        >>> str(Limit(1.85, "red", "max")), str(Limit(7))
        ('red maximum of 1.85', 'limit of 7')
        """
        kind = {"max": "maximum", "min": "minimum", None: "limit"}[self.side]
        return f"{self.level or ''} {kind} of {figure(self.value, 6)}".lstrip()


def applying(groups: Iterable[Sequence[Limit]]) -> tuple[Limit, ...]:
    """From groups that run from the most particular to the most general.

    A general limit gives way to a particular one of its level and side, so an amber for the hover
    leaves a red for all regimes in force. One with no level gives way to any on its side.

    >>> hover, anywhere = [Limit(2, "amber")], [Limit(1, "amber"), Limit(3, "red")]
    >>> [each.value for each in applying([hover, anywhere])]
    [2, 3]
    """
    kept: list[Limit] = []
    for group in groups:
        kept += [each for each in group if not any(_replaces(own, each) for own in kept)]
    return tuple(kept)


def _replaces(particular: Limit, general: Limit) -> bool:
    is_same_side = general.side in (None, particular.side or "max")
    return is_same_side and general.level in (None, particular.level)


def side_of(limit: Limit, among: Sequence[Limit], *, is_watched_down: bool) -> Side:
    """Where none is stated: a red below its amber is a minimum, as is any on a falling indicator.

    >>> pair = Limit(10, "amber"), Limit(0, "red")
    >>> side_of(pair[0], pair, is_watched_down=False), side_of(pair[0], [], is_watched_down=False)
    ('min', 'max')
    """
    unsided = {each.level: each.value for each in among if not each.side}
    is_descending = {"amber", "red"} <= unsided.keys() and unsided["red"] < unsided["amber"]
    return limit.side or ("min" if is_watched_down or is_descending else "max")
