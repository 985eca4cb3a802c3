"""The shafts, gears, bearings and planetary stages that a gearbox's description lists."""

import math
import re
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rotorwatch.core.sections import SettingsSection

Role = Literal["sun", "planets", "ring", "bearings"]
_PROFILE_SHIFT_TEETH = 6
"""How far a ring's teeth can be from the sun's and two planets', in gears that still mesh."""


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


class StatedOrders(SettingsSection):
    """A catalogue's fault frequencies, as multiples of the shaft's speed."""

    outer: float = Field(gt=1, le=200)
    inner: float = Field(gt=1, le=200)
    spin: float | None = Field(default=None, gt=0, le=100)
    """An element's turns about its own axis."""
    element: float | None = Field(default=None, gt=0, le=200)
    """An element's impacts: twice its spin."""
    cage: float | None = Field(default=None, gt=0, le=0.5)

    @model_validator(mode="after")
    def _can_be(self) -> Self:
        if self.outer > self.inner:
            raise ValueError("outer cannot be more than inner; are they swapped?")
        if self.spin and self.element:
            raise ValueError("give spin or element (twice the spin), not both")
        return self


class RollingBearing(Part):
    elements: int | None = Field(default=None, ge=3, le=200)
    element_mm: float | None = Field(default=None, gt=0)
    pitch_mm: float | None = Field(default=None, gt=0)
    contact_deg: float = Field(default=0, ge=0, le=90)
    orders: StatedOrders | None = None
    """In place of the dimensions."""
    band_hz: Annotated[tuple[float, float], AfterValidator(_rising)] | None = None
    """Where its impacts ring."""

    @model_validator(mode="after")
    def _is_described_once(self) -> Self:
        sizes = {name: getattr(self, name) for name in ("elements", "element_mm", "pitch_mm")}
        if self.orders:
            if self.element_mm or self.pitch_mm or self.contact_deg:
                raise ValueError("give its dimensions or its orders, not both")
        elif absent := [name for name, size in sizes.items() if size is None]:
            raise ValueError(f"{absent[0]} is required, unless orders are given")
        elif sizes["element_mm"] >= sizes["pitch_mm"]:
            raise ValueError("element_mm must be less than pitch_mm")
        return self

    @property
    def fault_orders(self) -> dict[str, float]:
        """Impacts for each turn of the shaft. A flaw in an element strikes twice in each spin."""
        if stated := self.orders:
            element = stated.element or 2 * (stated.spin or 0)
            return {
                "BPFO": stated.outer,
                "BPFI": stated.inner,
                **({"BSF": element} if element else {}),
                "FTF": stated.cage or stated.outer / (stated.outer + stated.inner),
            }
        assert self.elements and self.element_mm and self.pitch_mm  # noqa: PT018
        size = self.element_mm / self.pitch_mm
        lean = size * math.cos(math.radians(self.contact_deg))
        return {
            "BPFO": self.elements * (1 - lean) / 2,
            "BPFI": self.elements * (1 + lean) / 2,
            "BSF": (1 - lean**2) / size,
            "FTF": (1 - lean) / 2,
        }


class Races(NamedTuple):
    """How a bearing runs, in cycles for each turn of the shaft whose speed is known."""

    ratio: float
    """The turns of one ring against the other."""
    orders: dict[str, float]
    sidebands: dict[str, tuple[float, ...]]
    """How often each kind of flaw passes through the load, or past the sensor."""
    band_hz: tuple[float, float] | None


class _OnShaft(Part):
    # A base of its own puts it first. The order of the fields is in each measurement's digest.
    shaft: str


class Bearing(RollingBearing, _OnShaft):
    """A rolling bearing whose inner ring turns with its shaft, and whose outer ring is fixed."""

    sensors: tuple[str, ...] = ()

    def races(self, ratio: float) -> Races:
        orders = {fault: order * ratio for fault, order in self.fault_orders.items()}
        return Races(ratio, orders, {"BPFI": (ratio,), "BSF": (orders["FTF"],)}, self.band_hz)


class PlanetBearing(RollingBearing):
    """Its inner ring is fixed to the carrier, and its outer ring turns with the planet."""

    def races(self, spin: float, carrier: float) -> Races:
        orders = {fault: order * spin for fault, order in self.fault_orders.items()}
        orders["FTF"] = spin - orders["FTF"]
        sidebands = {"BPFO": (spin, carrier), "BPFI": (carrier,), "BSF": (orders["FTF"], carrier)}
        return Races(spin, orders, sidebands, self.band_hz)


class Planetary(SettingsSection):
    """An epicyclic stage with a fixed ring."""

    sun_shaft: str
    carrier_shaft: str
    """One of the two shafts is in ``shafts``. The teeth give the other's ratio."""
    sun_teeth: int = Field(ge=4, le=1000)
    planet_teeth: int = Field(ge=4, le=1000)
    ring_teeth: int = Field(ge=12, le=1000)
    planets: int = Field(ge=2, le=20)
    bearing: PlanetBearing | None = None
    sensors: tuple[str, ...] = ()
    """Those on or near the ring. By default, all."""
    components: dict[Role, Annotated[str, Field(min_length=1)]] = {}
    """Names in ``indicators`` and ``maintenance/``. By default, GEARBOX.STAGE-sun and so on."""

    @model_validator(mode="after")
    def _teeth_fit(self) -> Self:
        across = self.sun_teeth + 2 * self.planet_teeth
        if abs(self.ring_teeth - across) > _PROFILE_SHIFT_TEETH:
            raise ValueError(f"ring_teeth must be near sun_teeth + 2 × planet_teeth, {across}")
        if self.sun_shaft == self.carrier_shaft:
            raise ValueError("sun_shaft and carrier_shaft must differ")
        return self

    @property
    def reduction(self) -> float:
        """The sun's turns for each of the carrier's."""
        return 1 + self.ring_teeth / self.sun_teeth

    @property
    def teeth(self) -> dict[Role, int]:
        return {"sun": self.sun_teeth, "planets": self.planet_teeth, "ring": self.ring_teeth}

    def repeat_turns(self, role: Role) -> int:
        """The carrier's turns until a gear's teeth come back to the same places on the ring."""
        return self.teeth[role] // math.gcd(self.teeth[role], self.ring_teeth)

    @property
    def loudest_mesh_order(self) -> int:
        """In carrier orders. The planets' tones cancel except at multiples of their number."""
        return round(self.ring_teeth / self.planets) * self.planets

    @property
    def positions(self) -> list[float]:
        """The planets' places on the carrier, in turns: as even as the teeth let them be."""
        places = self.sun_teeth + self.ring_teeth
        return [int(at * places / self.planets + 0.5) / places for at in range(self.planets)]

    @property
    def members(self) -> dict[Role, Part]:
        parts = {role: Part(component=self.components.get(role)) for role in self.teeth}
        if self.bearing:
            name = self.components.get("bearings") or self.bearing.component
            parts["bearings"] = Part(component=name)
        return parts
