"""The gearboxes as ``[types.TYPE.gearboxes.NAME]`` in ``fleet.toml`` describes them."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.sections import SettingsSection, suggestion
from rotorwatch.core.text.wording import listing
from rotorwatch.gearbox.parts import Bearing, Gear, Part, Planetary, Races, Shaft

TACHOMETER = "tachometer"
_RATIO_TOLERANCE = 1e-3


def _channel(value: Any) -> Any:
    if (type(value) is int and value >= 1) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("must be a channel's name, or its number counting from 1")


def _short_for(key: str) -> Callable[[Any], Any]:
    """Lets ``name = value`` stand for ``name = { key = value }``."""
    return lambda value: value if isinstance(value, dict | SettingsSection) else {key: value}


Channel = Annotated[int | str, BeforeValidator(_channel)]


class Sensor(SettingsSection):
    channel: Channel
    scale: float = Field(default=1, gt=0)
    """What a sample is multiplied by, to give the indicators' unit."""
    full_scale: float | None = Field(default=None, gt=0)
    """The recorder's limit, in the file's own unit. One sample that reaches it is clipping."""


class Tachometer(SettingsSection):
    channel: Channel
    pulses_per_turn: int = Field(default=1, ge=1, le=10_000)
    """For a wheel with a missing tooth, with or without that tooth."""


class Gearbox(SettingsSection):
    sensors: dict[str, Annotated[Sensor, BeforeValidator(_short_for("channel"))]] = Field(
        min_length=1, max_length=32
    )
    tachometer: Annotated[Tachometer, BeforeValidator(_short_for("channel"))] | None = None
    sample_rate_hz: float | None = Field(default=None, gt=0)
    speed_rpm: float | None = Field(default=None, gt=0)
    shafts: dict[str, Annotated[Shaft, BeforeValidator(_short_for("ratio"))]] = {}
    gears: dict[str, Gear] = {}
    bearings: dict[str, Bearing] = {}
    planetaries: dict[str, Planetary] = {}

    @model_validator(mode="after")
    def _stages_give_their_shafts(self) -> Self:
        waiting = dict(self.planetaries)
        while waiting:
            ready = [
                name
                for name, stage in waiting.items()
                if self.shafts.keys() & {stage.sun_shaft, stage.carrier_shaft}
            ]
            if not ready:
                name, stage = next(iter(waiting.items()))
                hint = suggestion(stage.sun_shaft, self.shafts)
                raise ValueError(f"{name}: shafts lacks both its sun_shaft and carrier_shaft{hint}")
            self._link_shafts(ready[0], waiting.pop(ready[0]))
        return self

    def _link_shafts(self, name: str, stage: Planetary) -> None:
        sun, carrier = self.shafts.get(stage.sun_shaft), self.shafts.get(stage.carrier_shaft)
        if sun and carrier:
            ratio = sun.ratio / carrier.ratio
            if not math.isclose(ratio, stage.reduction, rel_tol=_RATIO_TOLERANCE):
                raise ValueError(
                    f"{name}: its teeth give a reduction of {stage.reduction:.5g}, but its shafts "
                    f"give {ratio:.5g}; leave one of them out of shafts"
                )
        elif sun:
            self.shafts[stage.carrier_shaft] = Shaft(ratio=sun.ratio / stage.reduction)
        elif carrier:
            self.shafts[stage.sun_shaft] = Shaft(ratio=carrier.ratio * stage.reduction)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if TACHOMETER in self.sensors:
            raise ValueError("the tachometer is a table of its own, not one of the sensors")
        names = [*self.shafts, *self.gears, *self.bearings, *self._members]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two of its shafts, gears and bearings are called {twice[0]}")
        for name, part in [*self.parts.items(), *self.planetaries.items()]:
            shafts = [part.shaft] if isinstance(part, Gear | Bearing) else []
            sensors = part.sensors if isinstance(part, Shaft | Bearing | Planetary) else ()
            for kind, wanted, known in (
                ("shaft", shafts, list(self.shafts)),
                ("sensor", sensors, list(self.sensors)),
            ):
                if absent := [each for each in wanted if each not in known]:
                    hint = suggestion(absent[0], known)
                    raise ValueError(f"{name}: there is no {kind} called {absent[0]}{hint}")
        return self

    @property
    def parts(self) -> dict[str, Part]:
        return {**self.shafts, **self.gears, **self.bearings, **self._members}

    @property
    def _members(self) -> dict[str, Part]:
        return {
            member_name(name, role): part
            for name, stage in self.planetaries.items()
            for role, part in stage.members.items()
        }

    @property
    def races(self) -> dict[str, Races]:
        """Of every bearing, the planets' too."""
        found = {
            name: bearing.races(self.shafts[bearing.shaft].ratio)
            for name, bearing in self.bearings.items()
        }
        for name, stage in self.planetaries.items():
            if stage.bearing:
                carrier = self.shafts[stage.carrier_shaft].ratio
                spin = carrier * stage.ring_teeth / stage.planet_teeth
                found[member_name(name, "bearings")] = stage.bearing.races(spin, carrier)
        return found

    @property
    def mesh_orders(self) -> list[float]:
        """The loudest tone of each mesh, for each turn of the shaft whose speed is known."""
        fixed = [gear.teeth * self.shafts[gear.shaft].ratio for gear in self.gears.values()]
        return fixed + [
            stage.loudest_mesh_order * self.shafts[stage.carrier_shaft].ratio
            for stage in self.planetaries.values()
        ]

    @property
    def turning_orders(self) -> list[float]:
        """Each shaft's ratio, and how often a tooth of a planet or a sun comes round again."""
        return [shaft.ratio for shaft in self.shafts.values()] + [
            self.shafts[stage.carrier_shaft].ratio * stage.ring_teeth / teeth
            for stage in self.planetaries.values()
            for teeth in (stage.planet_teeth, stage.sun_teeth)
        ]

    @property
    def channels(self) -> dict[str, int | str]:
        """Where each sensor, and the tachometer, is in a raw file."""
        channels = {name: sensor.channel for name, sensor in self.sensors.items()}
        return channels | ({TACHOMETER: self.tachometer.channel} if self.tachometer else {})

    def component(self, gearbox: str, part: str) -> str:
        return self.parts[part].component or f"{gearbox}.{part}"

    def gears_on(self, shaft: str) -> dict[str, Gear]:
        return {name: gear for name, gear in self.gears.items() if gear.shaft == shaft}

    def sensors_of(self, part: str) -> list[str]:
        holder = self.gears[part].shaft if part in self.gears else part
        watched = self.bearings.get(holder) or self.shafts.get(holder)
        chosen = (watched or self.planetaries[part.rpartition("-")[0]]).sensors
        return [name for name in self.sensors if not chosen or name in chosen]


def member_name(stage: str, role: str) -> str:
    return f"{stage}-{role}"


class Catalogue:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.gearboxes: dict[str, dict[str, Gearbox]] = {}
        self.mistakes: dict[str, str] = {}
        """By type."""
        for type_name in fleet.types:
            try:
                described = fleet.named_tables(type_name, "gearboxes", Gearbox)
                _check_components(type_name, described)
                self.gearboxes[type_name] = described
            except ConfigurationError as error:
                self.mistakes[type_name] = str(error)

    def find(self, aircraft: str, name: str | None) -> tuple[str, Gearbox]:
        """The aircraft's gearbox of that name, or its only one. Raises ``InputError`` if none."""
        type_name = self.fleet.type_of(aircraft)
        if type_name in self.mistakes:
            raise InputError(self.mistakes[type_name])
        described = self.gearboxes.get(type_name)
        if not described:
            raise InputError(
                f"fleet.toml has no [types.{type_name}.gearboxes.NAME]; describe the gearbox, "
                "or give the aircraft's type in aircraft/"
            )
        found = [each for each in described if name is None or each.lower() == name.lower()]
        if len(found) != 1:
            choice = listing(described, 8)
            raise InputError(f"the manifest's column gearbox must name one of {choice}")
        return found[0], described[found[0]]


def _check_components(type_name: str, described: dict[str, Gearbox]) -> None:
    names = [name.lower() for name in described] + [
        gearbox.component(name, part).lower()
        for name, gearbox in described.items()
        for part in gearbox.parts
    ]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ConfigurationError(
            f"fleet.toml: types.{type_name}.gearboxes has two components called {twice[0]}"
        )
