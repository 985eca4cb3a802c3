"""What one acquisition, taken alone, says of a part."""

import base64
import math
import re
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from rotorwatch.core.arrays import Floats

Answer = Literal["defect", "heard from elsewhere", "nothing stands out", "cannot tell"]
PictureKind = Literal["envelope", "teeth", "orders"]
_PICTURE_POINTS = 360
_SAVED_TYPE = np.dtype("<f2")


class Verdict(NamedTuple):
    component: str
    answer: Answer
    defect: str | None = None
    """If nothing stands out, the one that came nearest."""
    strength: float | None = None
    """As a multiple of the limit at which it is named."""
    sensor: str | None = None
    detail: str = ""
    """The evidence, or why it cannot tell."""
    headline: str = ""
    """A named defect in an engineer's words."""


class Picture(NamedTuple):
    """A spectrum or one turn, at even steps, small enough to keep for every acquisition."""

    kind: PictureKind
    source: str
    """Its sensor, and its band."""
    start: float
    step: float
    marks: list[tuple[float, str]]
    values: Floats

    @classmethod
    def of(
        cls,
        kind: PictureKind,
        source: str,
        values: Floats,
        step: float,
        *,
        start: float = 0,
        marks: list[tuple[float, str]] | None = None,
    ) -> Self:
        """Keeps the value furthest from zero in each stretch, so that no peak is lost."""
        pooled = math.ceil(len(values) / _PICTURE_POINTS)
        stretches = values[: len(values) // pooled * pooled].reshape(-1, pooled)
        kept = stretches[np.arange(len(stretches)), np.abs(stretches).argmax(axis=1)]
        small = np.where(np.isnan(kept), 0, kept).clip(-60_000, 60_000).astype(_SAVED_TYPE)
        return cls(kind, source, start + step * (pooled - 1) / 2, step * pooled, marks or [], small)

    @property
    def places(self) -> Floats:
        return self.start + self.step * np.arange(len(self.values))

    def saved(self) -> list[Any]:
        return [*self[:-1], base64.b64encode(self.values.tobytes()).decode()]

    @classmethod
    def loaded(
        cls, kind: PictureKind, source: str, start: float, step: float, marks: Any, values: str
    ) -> Self:
        samples = np.frombuffer(base64.b64decode(values), _SAVED_TYPE)
        return cls(kind, source, start, step, [(at, label) for at, label in marks], samples)


Judgement = tuple[list[Verdict], Picture | None]


def in_words(part: str, kind: str) -> str:
    """
    >>> in_words("bearing1", "bearing"), in_words("DE", "bearing"), in_words("pinion", "gear")
    ('bearing 1', 'bearing DE', 'the pinion')
    """
    if not re.search(f"{kind}|pinion|wheel|sun|planet|ring|mast|carrier", part, re.IGNORECASE):
        return f"{kind} {part}"
    spaced = re.sub(r"(?<=[^\W\d_]{3})[-_]?(?=\d)|[-_]", " ", part)
    return spaced if spaced[-1].isdigit() else f"the {spaced}"
