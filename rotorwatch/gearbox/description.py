"""A gearbox as ``[types.TYPE.gearboxes.NAME]`` in ``fleet.toml`` describes it."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rotorwatch.core.settings.section import SettingsSection, suggestion

TACHOMETER = "tachometer"


def _channel(value: Any) -> Any:
    if (type(value) is int and value >= 1) or (isinstance(value, str) and value.strip()):
        return value
    raise ValueError("must be a channel's name, or its number counting from 1")


def _ratio(value: Any) -> Any:
    """
    >>> _ratio("32/96 * 48/80")
    0.2
    """
    if not isinstance(value, str):
        return value
    terms = re.split(r"([*/])", f"*{value}")[1:]
    try:
        pairs = [(sign, float(term)) for sign, term in zip(terms[::2], terms[1::2], strict=True)]
        above, below = (math.prod(n for sign, n in pairs if sign == side) for side in "*/")
        return above / below
    except (ValueError, ZeroDivisionError):
        raise ValueError('must be a number, or teeth such as "32/96 * 48/80"') from None


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 < band[0] < band[1]:
        raise ValueError("must be [low, high], both above 0")
    return band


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


class Part(SettingsSection):
    component: str | None = Field(default=None, min_length=1)
    """Its name in ``indicators`` and ``maintenance/``. By default, GEARBOX.PART."""


class Shaft(Part):
    ratio: Annotated[float, BeforeValidator(_ratio), Field(gt=0, le=10_000)] = 1
    """Its turns for each turn of the shaft whose speed is measured or stated."""
    sensors: tuple[str, ...] = ()
    """The sensors that watch it and its gears. By default, all."""


class Gear(Part):
    shaft: str
    teeth: int = Field(ge=4, le=1000)


class Bearing(Part):
    """A rolling bearing whose inner ring turns with its shaft, and whose outer ring is fixed."""

    shaft: str
    elements: int = Field(ge=3, le=200)
    element_mm: float = Field(gt=0)
    pitch_mm: float = Field(gt=0)
    contact_deg: float = Field(default=0, ge=0, le=90)
    band_hz: Annotated[tuple[float, float], AfterValidator(_rising)] | None = None
    """Where its impacts ring."""
    sensors: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _elements_fit(self) -> Self:
        if self.element_mm >= self.pitch_mm:
            raise ValueError("element_mm must be less than pitch_mm")
        return self

    @property
    def fault_orders(self) -> dict[str, float]:
        """Impacts for each turn of the shaft. A flaw in an element strikes twice in each spin."""
        size = self.element_mm / self.pitch_mm
        lean = size * math.cos(math.radians(self.contact_deg))
        return {
            "BPFO": self.elements * (1 - lean) / 2,
            "BPFI": self.elements * (1 + lean) / 2,
            "BSF": (1 - lean**2) / size,
            "FTF": (1 - lean) / 2,
        }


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

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if TACHOMETER in self.sensors:
            raise ValueError("the tachometer is a table of its own, not one of the sensors")
        names = [*self.shafts, *self.gears, *self.bearings]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two of its shafts, gears and bearings are called {twice[0]}")
        for name, part in self.parts.items():
            shafts = [part.shaft] if isinstance(part, Gear | Bearing) else []
            sensors = part.sensors if isinstance(part, Shaft | Bearing) else ()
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
        return {**self.shafts, **self.gears, **self.bearings}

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
        chosen = (self.bearings.get(holder) or self.shafts[holder]).sensors
        return [name for name in self.sensors if not chosen or name in chosen]
