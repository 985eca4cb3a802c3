"""From a recording to short means of a system's channels and of the flight condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.engine_channels import engine_readings, find_engine_channels
from rotorwatch.core.recording import FIXED_CHANNELS, Channel, Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.signals.phases import PHASE_CHANNELS, detect_phases, find_airborne
from rotorwatch.signals.phases.power import is_at_power
from rotorwatch.systems import declaration
from rotorwatch.systems.declaration import Gauge
from rotorwatch.systems.preparation import (
    MAX_VALUES,
    MIN_CHANNEL_COVER,
    NOT_FLOWN,
    Layout,
    Status,
    Unusable,
    frozen_channels,
)

_MEAN_OF = 5  # readings; short enough to keep an exhaust valve's swing of about a minute
_MAX_SAMPLES = 600
_MIN_POWER_S = 180
_WARMING_S = 600
_MAX_GAP_S = 15
_MAX_LACKING_SHARE = 0.4
_SPEEDS = ("airspeed_kt", "ground_speed_kt")
_AIR = "air_temperature"
_AIRBORNE = {"climb", "cruise", "descent"}


@dataclass(frozen=True)
class Samples:
    """One flight."""

    times_s: Floats
    values: Floats
    """(samples, columns): the judged channels, then the conditions, NaN where not recorded."""
    phases: Ints
    """Positions in ``Recipe.parts``."""
    frozen: list[int]


@dataclass(frozen=True)
class Recipe:
    """All that decides the regression's input."""

    layout: Layout
    channels: tuple[str, ...]
    """Those that are judged. The weather and the flight path are conditions, even if declared."""
    gauges: tuple[Gauge | None, ...]
    """One for each channel."""
    engine: int | None = None
    """The number of the piston engine that the system is, if it is one."""

    @classmethod
    def of(
        cls, layout: Layout, names: Sequence[str] = (), units: Mapping[str, str] | None = None
    ) -> Self:
        """``names`` and ``units`` are of one recording's channels, and show a piston engine."""
        system = layout.system
        known = {c.name: c for c in declaration.piston_channels(names, units or {})}
        given = {*FIXED_CHANNELS, *(name for name, c in known.items() if c.quantity == _AIR)}
        channels = tuple(name for name in system.channels if name not in given)
        numbers = [known[name].engine for name in channels if name in known]
        if 2 * len(numbers) <= len(channels) or system.phases == ["ground"]:
            channels = channels or tuple(system.channels)
            return cls(layout, channels, (None,) * len(channels))
        gauges = tuple(Gauge.of(known[name]) if name in known else None for name in channels)
        return cls(layout, channels, gauges, min(numbers))

    @property
    def parts(self) -> list[str]:
        """An engine is judged under power, whatever the phase."""
        return self.layout.system.parts if self.engine is None else ["flight"]

    def channels_read(self, names: Sequence[str], units: Mapping[str, str]) -> list[str]:
        known = [channel.name for channel in find_engine_channels(names, units)]
        return [*self.layout.system.channels, *PHASE_CHANNELS, *known]

    def prepare(self, recording: Recording, *, may_lack: bool = False) -> Samples | Unusable:
        """With ``may_lack``, a few dead probes leave the rest of an engine to be judged."""
        if self.engine is not None:
            return self._prepare_engine(recording, may_lack)
        timed = self.layout.prepare_timed(recording)
        if isinstance(timed, Unusable):
            return timed
        judged = [1 + self.layout.system.channels.index(name) for name in self.channels]
        known, parts = engine_readings(recording), []
        for part, is_phase in zip(timed, np.eye(len(timed)), strict=True):
            conditions = self._conditions(recording, known, part[:, 0])
            phase = np.tile(is_phase[1:], (len(part), 1))
            parts.append(np.column_stack([part[:, [0, *judged]], *conditions, phase]))
        return self._samples(parts)

    def _prepare_engine(self, recording: Recording, may_lack: bool) -> Samples | Unusable:
        if recording.duration_s * len(self.channels) > MAX_VALUES:
            return Unusable(Status.TOO_LONG, f"the recording has over {MAX_VALUES:,} values")
        known, times = engine_readings(recording), np.arange(recording.duration_s + 1)
        prefix = "" if self.engine == 1 else f"engine_{self.engine}_"
        rpm = _read(known.get(f"{prefix}rpm"), times)
        airborne = find_airborne(recording)
        is_told = len(airborne.known) or np.isfinite(rpm).any()
        if is_told and not declaration.has_flown(airborne, rpm):
            return NOT_FLOWN
        if not (rpm > 0).any():
            return Unusable(Status.MISSING_CHANNEL, "the recording has no rpm")
        others = (_read(known.get(prefix + n), times) for n in ("manifold_pressure", "fuel_flow"))
        speeds = (_read(recording.channels.get(name), times) for name in _SPEEDS)
        is_cooled = declaration.is_cooled(rpm, np.fmax(*speeds))
        is_used = is_at_power(np.where(is_cooled, rpm, np.nan), *others)
        coldness = np.exp(-np.cumsum(is_used, dtype=float) / _WARMING_S)
        if (phases := self.layout.system.phases) and not _AIRBORNE.issubset(phases):
            is_used &= np.isin(detect_phases(recording, airborne).at(times), phases)
        if is_used.sum() < _MIN_POWER_S:
            detail = f"the recording has under {_MIN_POWER_S} s of flight under power"
            return Unusable(Status.TOO_SHORT, detail)

        times = times[is_used]
        readings = np.column_stack(
            [
                (_read(known[gauge.common_name], times) - gauge.zero) / gauge.scale
                if gauge and gauge.common_name in known
                else _read(recording.channels.get(name), times)
                for name, gauge in zip(self.channels, self.gauges, strict=True)
            ]
        )
        is_known = np.isfinite(readings)
        is_sparse = is_known.mean(axis=0) < MIN_CHANNEL_COVER
        readings[:, is_sparse] = np.nan
        if is_sparse.mean() > (_MAX_LACKING_SHARE if may_lack else 0):
            names = listing(np.array(self.channels)[is_sparse].tolist())
            return Unusable(Status.MISSING_CHANNEL, f"the recording has little or no {names}")
        judged = {gauge.common_name for gauge in self.gauges if gauge}
        power = [
            _read(None if name in judged else known.get(name), times)
            for name in (prefix + quantity for quantity in (*declaration.SET_BY_PILOT, "fuel_flow"))
        ]
        conditions = [*self._conditions(recording, known, times), *power, coldness[is_used]]
        rows = np.column_stack([times, readings, *conditions])[(is_known | is_sparse).all(axis=1)]
        if not len(rows):
            return Unusable(Status.MISSING_CHANNEL, "its channels are never recorded together")
        return self._samples([rows])

    def _conditions(
        self, recording: Recording, known: Mapping[str, Channel], times: Floats
    ) -> list[Floats]:
        path = [
            None if name in self.channels else recording.channels.get(name)
            for name in ("airspeed_kt", "altitude_ft")
        ]
        is_air_judged = any(c.quantity == _AIR for c in find_engine_channels(self.channels))
        air = None if is_air_judged else known.get(_AIR)
        return [_read(channel, times) for channel in (air, *path)]

    def _samples(self, parts: Sequence[Floats]) -> Samples:
        """Each part has a column of times, and then those of ``Samples.values``."""
        frozen = frozen_channels(tuple(part[:, 1 : 1 + len(self.channels)] for part in parts))
        means = [_short_means(part) for part in parts]
        phases = np.repeat(np.arange(len(parts)), [len(part) for part in means])
        kept = np.linspace(0, len(phases) - 1, min(len(phases), _MAX_SAMPLES)).round().astype(int)
        rows = np.concatenate(means)[kept]
        return Samples(rows[:, 0], rows[:, 1:], phases[kept], frozen)


def _read(channel: Channel | None, times: Floats) -> Floats:
    if channel is None:
        return np.full(len(times), np.nan)
    return channel.resample(times, max_gap_s=max(_MAX_GAP_S, 3 / (channel.rate_hz or np.inf)))


def _short_means(rows: Floats) -> Floats:
    length = min(_MEAN_OF, len(rows))
    return rows[: len(rows) // length * length].reshape(-1, length, rows.shape[1]).mean(axis=1)
