"""All that is kept of an acquisition. Later nights work from this, and never from its samples."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from rotorwatch.gearbox.averaging import Average
from rotorwatch.gearbox.quality import ChannelFault
from rotorwatch.gearbox.verdicts import Picture, Verdict

_SAVED_TYPE = np.dtype("<c8")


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
    verdicts: list[Verdict] | None = None
    """At least one for each part. ``None`` if a release that made no diagnosis measured it."""

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        summary = cls(**json.loads(text))
        summary.faults = {name: ChannelFault(*fault) for name, fault in summary.faults.items()}
        summary.variances = [Reading(*each) for each in summary.variances]
        if summary.verdicts is not None:
            summary.verdicts = [Verdict(*each) for each in summary.verdicts]
        return summary


def has_verdicts(summary_json: str) -> bool:
    """Without parsing it. In JSON text, a quote inside a name is escaped."""
    return '"verdicts": [' in summary_json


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
        spectra = (each.average.orders.astype(_SAVED_TYPE) for each in self.residuals.values())
        pictures = {name: picture.saved() for name, picture in self.pictures.items()}
        details = {"readings": self.readings, "shafts": shafts, "pictures": pictures}
        return {
            "summary": self.summary.to_json(),
            "details": json.dumps(details),
            "spectra": b"".join(spectrum.tobytes() for spectrum in spectra),
        }

    @classmethod
    def from_row(cls, summary: str, details: str, spectra: bytes) -> Self:
        saved, rest = json.loads(details), np.frombuffer(spectra, _SAVED_TYPE)
        residuals = {}
        for name, (sensors, gears, orders) in saved["shafts"].items():
            own, rest = np.split(rest, [len(sensors) * orders])
            average = Average(own.reshape(len(sensors), orders))
            residuals[name] = Residual(tuple(sensors), tuple(gears), average)
        readings = [Reading(*each) for each in saved["readings"]]
        pictures = {name: Picture.loaded(*each) for name, each in saved.get("pictures", {}).items()}
        return cls(Summary.from_json(summary), readings, residuals, pictures)
