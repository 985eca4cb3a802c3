"""The shape of a takeoff's start, from which its kind is told."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.airframe import AEROPLANE
from rotorwatch.core.arrays import Floats
from rotorwatch.takeoffs.kinds import Classified, Kind
from rotorwatch.takeoffs.search import DRONE, Takeoff
from rotorwatch.takeoffs.settings import Settings
from rotorwatch.takeoffs.signals import first, last, smoothed, steps

LARGE_AEROPLANE = "it lifts off at a large aeroplane's speed"

_SPEEDS_KT = np.array([8, 15, 22, 30])
_HEIGHTS_FT = np.array([20, 45, 70])


@dataclass(frozen=True)
class Shape:
    """The start of a takeoff, which is over before most things can go wrong."""

    heights_ft: Floats
    """As each of ``_SPEEDS_KT`` is gained."""
    speeds_kt: Floats
    """Gained by each of ``_HEIGHTS_FT``."""
    height_at_40_kt: float

    @classmethod
    def of(cls, height: Floats, gained: Floats, speed: Floats) -> Self:
        def height_at(trace: Floats, knots: float) -> float:
            """At the last pass, as backing up or a gust may show the speed earlier."""
            peak = first(trace >= 45) or int(trace.argmax())
            return float(height[last(trace[: peak + 1] <= knots) or 0])

        highest = np.maximum.accumulate(height)
        passes = np.searchsorted(highest, np.minimum(_HEIGHTS_FT, highest[-1]))
        heights = np.array([height_at(gained, knots) for knots in _SPEEDS_KT])
        return cls(heights, gained[passes], height_at(speed, 40))

    @property
    def features(self) -> Floats:
        heights = np.append(self.heights_ft, self.height_at_40_kt)
        return np.append(np.log(np.maximum(heights, 0) + 10), self.speeds_kt / 20)

    @property
    def has_decision_point(self) -> bool:
        """Straight up, then the nose goes down and the climb all but stops: category A."""
        at_8_kt, at_15_kt, _, at_30_kt = self.heights_ft
        # One that was still climbing forwards, and then sank, is a steep takeoff gone wrong.
        if at_15_kt - at_8_kt > 0.1 * at_15_kt and self.heights_ft[2:].min() < at_15_kt - 5:
            return False
        return bool(min(at_8_kt, at_15_kt) >= 15 and at_30_kt - at_15_kt < 0.1 * at_15_kt + 4)


def shape_of(takeoff: Takeoff, settings: Settings) -> Shape | Classified:
    """The takeoff's shape; or its kind, where the lift-off or the channels settle it."""
    if takeoff.flown_by == DRONE:
        return Classified(Kind.UNKNOWN, "it is a drone's")
    speed = np.fmax(takeoff.airspeed_kt, takeoff.ground_speed_kt).astype(float)
    if np.isnan(speed[0]):
        return Classified(Kind.UNKNOWN, "no speed is recorded")
    if takeoff.liftoff_rule in {"speed", "vertical_speed"}:
        return Classified(Kind.UNKNOWN, "no height or altitude is recorded")
    if np.isnan(takeoff.liftoff_kt):
        return Classified(Kind.UNKNOWN, "the channels cannot tell a roll from a low hover")
    if takeoff.liftoff_kt > settings.max_liftoff_kt:
        return Classified(Kind.UNKNOWN, LARGE_AEROPLANE)
    if takeoff.liftoff_kt > settings.rolling_kt or takeoff.flown_by == AEROPLANE:
        return Classified(Kind.ROLLING, "rule")
    if not (speed >= 30).any():
        return Classified(Kind.UNKNOWN, "it stays below 30 kt")
    start = slice((first(speed >= 45) or len(speed)) + steps(10))
    height, speed = takeoff.height_ft[start].astype(float), speed[start]
    if np.isnan(height).any() or np.isnan(speed).any():
        return Classified(Kind.UNKNOWN, "height or speed is not recorded throughout")
    gained = takeoff.ground_speed_kt[start].astype(float)
    if np.isnan(gained).any():
        speed = _through_dead_zone(speed)
        gained = speed - min(smoothed(speed).min(), 25)
    return Shape.of(smoothed(height), smoothed(gained), smoothed(speed))


def _through_dead_zone(airspeed: Floats) -> Floats:
    """Many pitot systems read zero, then leap. The acceleration after the leap is carried back."""
    dead = last(airspeed[: first(airspeed >= 30)] < 2)
    if dead is None or dead + steps(8) >= len(airspeed) or airspeed[dead + steps(2)] < 18:
        return airspeed
    alive = dead + steps(3)
    rate = np.clip((airspeed[dead + steps(8)] - airspeed[alive]) / steps(5), 0.5, 2)
    return np.append(
        np.maximum(airspeed[alive] - rate * np.arange(alive, 0, -1), 0), airspeed[alive:]
    )


def textbook_shapes() -> list[tuple[Shape, bool]]:
    """Climbs from a 5 ft hover, as (height at 30 kt, curvature, wind), and whether each is steep.

    A normal takeoff gains speed first and is below about 50 ft at 30 kt. A maximum performance
    takeoff gains height first, and is well past a 50 ft obstacle by then.
    """
    gained = np.linspace(0, 70, 141)
    shallow = itertools.product((10, 22, 36, 50), (1.5, 2, 3), (0, 12))
    steep = itertools.product((75, 105, 150, 220), (0.4, 0.7, 1.1), (0, 12))
    return [
        (Shape.of(5 + (height - 5) * (gained / 30) ** power, gained, gained + wind), is_steep)
        for is_steep, climbs in ((False, shallow), (True, steep))
        for height, power, wind in climbs
    ]
