"""All that is kept of an acquisition: its channels' quality, its verdicts and its readings."""

import base64
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import TypeAdapter

from rotorwatch.core.arrays import Floats, true_runs
from rotorwatch.core.text.wording import count
from rotorwatch.gearbox.averaging import Average

_DROPOUT_SHARE = 0.02
_MIN_DROPOUT_SAMPLES = 100
_PILE_UP = 3


class ChannelFault(NamedTuple):
    kind: Literal["clipped", "dead", "dropout", "lost_pulses"]
    detail: str


def channel_fault(
    samples: Floats, *, clipped_samples: int = 6, full_scale: float | None = None
) -> ChannelFault | None:
    """What is wrong with an accelerometer's samples, if anything."""
    low, high = samples.min(), samples.max()
    if not np.isfinite(high - low):
        missing = int((~np.isfinite(samples)).sum())
        if missing == len(samples):
            return ChannelFault("dead", "it has no samples")
        return ChannelFault("dropout", f"it lacks {count(missing, 'sample')}")
    if low == high or _flickers(samples):
        return ChannelFault("dead", "it does not move")
    if full_scale is not None and max(high, -low) >= full_scale:
        clipped = int((np.abs(samples) >= full_scale).sum())
    else:
        clipped = sum(_pile_at(samples, extreme, clipped_samples) for extreme in (low, high))
    if clipped:
        return ChannelFault("clipped", f"it has {count(clipped, 'sample')} at the recorder's limit")
    if frozen := _frozen_samples(samples):
        return ChannelFault("dropout", f"it holds one value for {frozen:,} samples in a row")
    return None


def _flickers(samples: Floats) -> bool:
    """A converter with nothing connected wanders over a step or two."""
    return len(set(samples[:64].tolist())) <= 3 and len(np.unique(samples)) <= 3


def _pile_at(samples: Floats, extreme: float, least: int) -> int:
    """A coarse converter repeats its extreme too, but then the next levels are as common."""
    piled = int(np.count_nonzero(samples == extreme))
    if piled < least:
        return 0
    tallies = np.unique(np.abs(samples - extreme), return_counts=True)[1]
    return piled if piled > _PILE_UP * tallies[1:4].mean() else 0


def _frozen_samples(samples: Floats) -> int:
    least = max(_MIN_DROPOUT_SAMPLES, _DROPOUT_SHARE * len(samples))
    repeats = samples[1:] == samples[:-1]
    if np.count_nonzero(repeats) < least:
        return 0
    longest = int(np.diff(true_runs(repeats)).max()) + 1
    return longest if longest > least else 0


Answer = Literal["defect", "heard from elsewhere", "nothing stands out", "cannot tell"]
PictureKind = Literal["envelope", "teeth", "orders"]
UNLOCATED = "damage"
"""The defect of a bearing whose evidence does not say where in it the flaw is."""
FAINT = 1.5
"""A strength under this is within what load and chance add to a healthy part's."""
NEARER = 1.5
"""Paths and mountings differ, so a part must show this many times another's to be the source."""
METHOD = 3
"""Raise it when the same raw file would be read or judged otherwise. It is then measured again."""
_PAGE_ORDER = ("defect", "cannot tell", "heard from elsewhere", "nothing stands out")
_PICTURE_POINTS = 360
_PICTURE_TYPE = np.dtype("<f2")


class PartVerdict(NamedTuple):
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
    candidates: tuple[str, ...] = ()
    """The components, with this one, among which the evidence cannot choose."""
    band_hz: tuple[float, ...] = ()
    """The low and high edges of the band whose envelope was judged."""
    lines_hz: tuple[float, ...] = ()
    """The lines that decided a gear's or a shaft's defect."""

    @property
    def rank(self) -> tuple[int, float]:
        """As a page lists them: the strongest defect first."""
        return _PAGE_ORDER.index(self.answer), -(self.strength or 0)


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
        small = np.where(np.isnan(kept), 0, kept).clip(-60_000, 60_000).astype(_PICTURE_TYPE)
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
        samples = np.frombuffer(base64.b64decode(values), _PICTURE_TYPE)
        return cls(kind, source, start, step, [(at, label) for at, label in marks], samples)


Judgement = tuple[list[PartVerdict], Picture | None]


def in_words(part: str, kind: str) -> str:
    """
    >>> in_words("bearing1", "bearing"), in_words("DE", "bearing"), in_words("pinion", "gear")
    ('bearing 1', 'bearing DE', 'the pinion')
    """
    if not re.search(f"{kind}|pinion|wheel|sun|planet|ring|mast|carrier", part, re.IGNORECASE):
        return f"{kind} {part}"
    spaced = re.sub(r"(?<=[^\W\d_]{3})[-_]?(?=\d)|[-_]", " ", part)
    return spaced if spaced[-1].isdigit() else f"the {spaced}"


def either(choices: Sequence[str]) -> str:
    """
    >>> either(["a", "b", "c"]), either(["a"])
    ('a, b or c', 'a')
    """
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


_SPECTRUM_TYPE = np.dtype("<c8")


class Reading(NamedTuple):
    component: str
    indicator: str
    sensor: str
    value: float


@dataclass(frozen=True, eq=False)
class Residual:
    """A shaft's gear motion residual."""

    sensors: tuple[str, ...]
    gears: tuple[str, ...]
    """The components that it speaks for."""
    average: Average


@dataclass
class Summary:
    """The small part, which every night reads for the whole history."""

    gearbox: str
    seconds: float
    speed_rpm: float | None = None
    speed_source: str | None = None
    """``tachometer``, ``stated``, or ``mesh`` for a stated speed refined on the mesh tones."""
    levels: dict[str, float] = field(default_factory=dict)
    """Each sensor's RMS. For a clipped one the truth is higher."""
    faults: dict[str, ChannelFault] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    """Component to the reason that it has no readings."""
    variances: list[Reading] = field(default_factory=list)
    """What NA4 and NB4 were divided by."""
    verdicts: list[PartVerdict] | None = None
    """At least one for each part. ``None`` if a release that made no diagnosis measured it."""
    method: int = 1

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @staticmethod
    def from_json(text: str) -> "Summary":
        return _SUMMARY.validate_json(text)


_SUMMARY = TypeAdapter(Summary)


def is_by_current_method(summary_json: str) -> bool:
    """Without parsing it."""
    return summary_json.endswith(f'"method": {METHOD}}}')


@dataclass
class Measurement:
    summary: Summary
    readings: list[Reading] = field(default_factory=list)
    """NA4 and NB4 are against this acquisition's own variance."""
    residuals: dict[str, Residual] = field(default_factory=dict)
    """By shaft."""
    pictures: dict[str, Picture] = field(default_factory=dict)
    """By component: what its first verdict was judged on."""

    def to_row(self) -> dict[str, str | bytes]:
        shafts = {
            name: (each.sensors, each.gears, each.average.highest_order + 1)
            for name, each in self.residuals.items()
        }
        spectra = (each.average.orders.astype(_SPECTRUM_TYPE) for each in self.residuals.values())
        pictures = {name: picture.saved() for name, picture in self.pictures.items()}
        details = {"readings": self.readings, "shafts": shafts, "pictures": pictures}
        return {
            "summary": self.summary.to_json(),
            "details": json.dumps(details),
            "spectra": b"".join(spectrum.tobytes() for spectrum in spectra),
        }

    @classmethod
    def from_row(cls, summary: str, details: str, spectra: bytes) -> Self:
        saved, rest = json.loads(details), np.frombuffer(spectra, _SPECTRUM_TYPE)
        residuals = {}
        for name, (sensors, gears, orders) in saved["shafts"].items():
            own, rest = np.split(rest, [len(sensors) * orders])
            average = Average(own.reshape(len(sensors), orders))
            residuals[name] = Residual(tuple(sensors), tuple(gears), average)
        readings = [Reading(*each) for each in saved["readings"]]
        pictures = {name: Picture.loaded(*each) for name, each in saved.get("pictures", {}).items()}
        return cls(Summary.from_json(summary), readings, residuals, pictures)
