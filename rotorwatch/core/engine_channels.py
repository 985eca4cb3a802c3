"""Finds a piston engine's channels among a log's, by the names in ``channels.toml``."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rotorwatch.core.arrays import Floats
from rotorwatch.core.channel_table import Meaning, meaning_of, unit_for
from rotorwatch.core.recording import Channel, Recording

_QUANTITIES = (
    "rpm", "manifold_pressure", "cht", "egt", "tit", "oil_pressure", "oil_temperature", "fuel_flow",
    "fuel_pressure", "air_temperature",
)  # fmt: skip


@dataclass(frozen=True)
class EngineChannel:
    name: str
    """The recorder's."""
    quantity: str
    engine: int = 1
    cylinder: int | None = None
    is_unit_assumed: bool = False
    scale: float = 1.0
    offset: float = 0.0

    @property
    def unit(self) -> str:
        """The unit that ``convert`` gives."""
        return unit_for(self.quantity)

    @property
    def common_name(self) -> str:
        engine = f"engine_{self.engine}_" if self.engine > 1 else ""
        return engine + self.quantity + (f"_{self.cylinder}" if self.cylinder else "")

    def convert(self, values: ArrayLike) -> Floats:
        return np.asarray(values, dtype=float) * self.scale + self.offset


def find_engine_channels(
    names: Iterable[str], units: Mapping[str, str] | None = None
) -> list[EngineChannel]:
    """The engine's channels among ``names``. Of two for one quantity, the first is taken.

    >>> [found.common_name for found in find_engine_channels(["E1 CHT2", "RPM L", "E3", "Roll"])]
    ['cht_2', 'rpm', 'egt_3']
    """
    return list(_among(tuple(names), tuple((units or {}).items())))


@lru_cache(maxsize=256)
def _among(names: tuple[str, ...], units: tuple[tuple[str, str], ...]) -> list[EngineChannel]:
    """A fleet's thousands of logs have only a few lists of channels between them."""
    unit_of = dict(units)
    stated = [(name, unit_of.get(name, "")) for name in names]
    found = [_described(meaning_of(name, unit)) for name, unit in stated]
    if any(channel and channel.quantity in ("rpm", "fuel_flow") for channel in found):
        found += [_described(meaning_of(name, unit, by_letter=True)) for name, unit in stated]
    chosen: dict[str, EngineChannel] = {}
    for channel in filter(None, found):
        chosen.setdefault(channel.common_name, channel)
    # On a single engine, Dynon's "RPM R" is the second ignition's.
    engines = {1} | {channel.engine for channel in chosen.values() if channel.quantity != "rpm"}
    return [channel for channel in chosen.values() if channel.engine in engines]


def engine_readings(recording: Recording) -> dict[str, Channel]:
    """The engine's channels in our units, by common name."""
    return {
        found.common_name: Channel(channel.times_s, found.convert(channel.values))
        for found in find_engine_channels(recording.channels, recording.units)
        for channel in [recording.channels[found.name]]
    }


def is_piston(found: Iterable[EngineChannel]) -> bool:
    quantities = {channel.quantity for channel in found}
    return "rpm" in quantities and bool(quantities & {"cht", "egt", "manifold_pressure"})


def _described(meaning: Meaning | None) -> EngineChannel | None:
    if not (meaning and meaning.quantity in _QUANTITIES and meaning.conversion):
        return None
    is_assumed = not meaning.unit and meaning.quantity != "rpm"
    place = meaning.engine or 1, meaning.cylinder
    return EngineChannel(meaning.name, meaning.quantity, *place, is_assumed, *meaning.conversion)
