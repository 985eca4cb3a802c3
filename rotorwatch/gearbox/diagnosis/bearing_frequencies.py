"""Listens on each sensor for the lines of every defect that the bearings could have."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from rotorwatch.core.arrays import Floats
from rotorwatch.core.text.wording import figure
from rotorwatch.gearbox.description import Gearbox
from rotorwatch.gearbox.diagnosis.demodulation import EnvelopeSpectra
from rotorwatch.gearbox.diagnosis.families import WANDER, Comb, Family, Search
from rotorwatch.gearbox.parts import Races
from rotorwatch.gearbox.readings import Summary
from rotorwatch.gearbox.rotation import Rotation
from rotorwatch.gearbox.settings import SignalSettings

DEFECTS = {"BPFO": "outer race", "BPFI": "inner race", "BSF": "element", "FTF": "cage"}
REACH = 4.3
"""Harmonics of the quickest defect that a spectrum holds."""
_STATED_SPEED_ERROR = 0.03
_SPEED_CONFIRMED = 0.01
"""A stated speed counts as measured when the shaft's own lines lie this near to it."""
_SKID = 0.05
"""Under a light load the elements skid, and the cage falls this far behind. It never runs ahead."""
_DEEP = 1 / 3
"""Lines this deep are impacts that rule the envelope, which no ripple or coincidence gives."""
_SHAFT_SOUGHT = 0.06
"""How far from a stated speed the shaft's own lines are sought."""
_MOTOR_SLIP = 0.03
_ALL_BUT_WHOLE, _LOW_HARMONICS = 0.005, 12
_MAINS_HZ, _MAINS_ERROR = (100, 120), 0.001
"""Rectifiers and motors pulse at twice the frequency of the mains."""
_FEWEST_IMPACTS_TO_NAME = 8
_STRANGERS_SOUGHT, _STRANGER_STRENGTH = 2, 1.5
_SIDEBANDS_RULE = 1.5
"""With this many for each harmonic, a family comes from a flaw that moves through the load."""
_CAGE_DISCOUNT = 2
"""Elements that differ a little in size give a healthy bearing some of the cage's lines."""


class CandidateDefect(NamedTuple):
    part: str
    defect: str
    order: float
    spacings: tuple[float, ...]


class FoundLines(NamedTuple):
    suspect: CandidateDefect
    sensor: str
    family: Family
    is_carried: bool = False
    """It has the outer race's rate but goes round with the cage, so it is on an element."""

    @property
    def defect(self) -> str:
        return "element" if self.is_carried else self.suspect.defect

    @property
    def is_deep(self) -> bool:
        return self.family.depth >= _DEEP


@dataclass
class BearingLines:
    gearbox: Gearbox
    summary: Summary
    signals: Mapping[str, Floats]
    """By sensor, with no mean. A clipped sensor can show a defect, but not that there is none."""
    rotation: Rotation
    rate: float
    settings: SignalSettings
    impacts: Sequence[tuple[float, float]] = ()
    """The order of each damaged tooth of a planetary stage, and of the carrier that moves it."""
    speed: float = 1
    """The speed that the lines show, over that of ``rotation``."""
    is_speed_known: bool = False
    searches: dict[str, Search] = field(default_factory=dict)
    heard: list[FoundLines] = field(default_factory=list)

    @cached_property
    def races(self) -> dict[str, Races]:
        return self.gearbox.races

    @cached_property
    def suspects(self) -> list[CandidateDefect]:
        return [
            CandidateDefect(part, DEFECTS[fault], order, races.sidebands.get(fault, ()))
            for part, races in self.races.items()
            for fault, order in races.orders.items()
            if order * self.rotation.turns >= _FEWEST_IMPACTS_TO_NAME
        ]

    @property
    def limit(self) -> float:
        return self.settings.bearing_limit

    def strength(self, family: Family) -> float:
        """The lesser of its height and its power, each as a multiple of its limit."""
        return min(family.score / self.limit, (family.depth / self.settings.bearing_depth) ** 2)

    def listen(self) -> None:
        reach = REACH * max((suspect.order for suspect in self.suspects), default=0)
        watching = {sensor for each in self.suspects for sensor in self.sensors_of(each.part)}
        for sensor, signal in self.signals.items():
            if sensor in watching and (spectra := EnvelopeSpectra.of(signal, self.rotation, reach)):
                self.searches[sensor] = Search(spectra)
        combs = self._foreign_combs() if self.searches else []
        for sensor, search in self.searches.items():
            ratios = {shaft.ratio * self.speed for shaft in self.gearbox.shafts.values()}
            near = [comb for ratio in ratios for comb in search.combs_near(ratio, _MOTOR_SLIP)]
            search.explain_combs(combs + near)
            for order, carrier in self.impacts:
                search.explain_impacts(order, [carrier], wander=0)
            self.heard += self._families(sensor, search)

    def _foreign_combs(self) -> list[Comb]:
        """The lines of shafts, meshes and the mains. On the way, the true speed is sought."""
        gearbox, source = self.gearbox, self.summary.speed_source
        turning, error = set(gearbox.turning_orders), 0.0
        combs = [Comb(hz / self.hz(1), _MAINS_ERROR) for hz in _MAINS_HZ]
        self.is_speed_known = source != "stated"
        if source == "tachometer":
            combs.append(Comb(_common_order(turning), is_shaft=True))
        else:
            spread = self.settings.speed_tolerance if self.is_speed_known else _SHAFT_SOUGHT
            found = [search.shaft_speed(turning, spread) for search in self.searches.values()]
            score, self.speed, error = max(found)
            self.is_speed_known |= bool(score)
        error += WANDER / 2 * self.is_speed_known
        combs += [Comb(order * self.speed, error, is_shaft=True) for order in turning]
        return combs + [Comb(order * self.speed, error) for order in set(gearbox.mesh_orders)]

    def _families(self, sensor: str, search: Search) -> Iterator[FoundLines]:
        """The strongest is taken first, and its lines then count for no other."""
        # Like bearings on one shaft make the same lines.
        waiting = list({suspect[1:]: suspect for suspect in self.suspects}.values())
        while waiting:
            found = [
                FoundLines(suspect, sensor, family)
                for suspect in waiting
                if (family := self._family(search, suspect)) and family.score
            ]
            best = max(found, key=lambda each: each.family.score, default=None)
            if best is None or best.family.score < self.limit:
                yield from found
                return
            races = self.races[best.suspect.part]
            elements = round(races.orders["BPFO"] / races.orders["FTF"])
            carried = best.defect == "outer race" and search.with_cage(best.family, elements)
            yield best._replace(family=carried, is_carried=True) if carried else best
            spacings = {races.ratio, *best.suspect.spacings}
            search.explain_impacts(
                best.family.order, [self._scaled(each, best) for each in spacings]
            )
            waiting = [each.suspect for each in found if each is not best]

    def _family(self, search: Search, suspect: CandidateDefect) -> Family | None:
        window, speed = self._window(suspect, is_deep=True), self.speed
        if not self.is_speed_known and suspect.spacings:
            # With no line of the shaft's, the first harmonic is all that tells the speed.
            if not (firsts := search.families(*window)):
                return None
            speed = firsts[0].order / suspect.order
        found = search.families(*window, [spacing * speed for spacing in suspect.spacings])
        family = next((each for each in found if self._fits(each, suspect)), None)
        if family and suspect.defect == "cage":
            return family._replace(score=family.score / _CAGE_DISCOUNT)
        return family

    def _fits(self, family: Family, suspect: CandidateDefect) -> bool:
        """A shallow family may be anything, so only its order can tie it to the bearing."""
        is_deep = family.depth >= _DEEP
        if not self._is_within(family, suspect):
            return False
        return (is_deep and "race" in suspect.defect) or not self._follows_shaft(family, suspect)

    def _is_within(self, family: Family, suspect: CandidateDefect) -> bool:
        low, high = self._window(suspect, is_deep=family.depth >= _DEEP)
        reach = 0.5 / self.rotation.turns
        return low - reach <= family.order <= high + reach

    def is_on_shaft(self, family: Family) -> bool:
        return self._is_near_whole(family.order, _ALL_BUT_WHOLE * family.order)

    def _follows_shaft(self, family: Family, suspect: CandidateDefect) -> bool:
        """Whether it is all but a shaft's harmonic, and much nearer to that than to the defect."""
        apart = abs(family.order - suspect.order * self.speed)
        return self._is_near_whole(family.order, min(_ALL_BUT_WHOLE * family.order, apart / 2))

    def _is_near_whole(self, shown: float, reach: float) -> bool:
        order = shown / self.speed
        return self.is_speed_known and any(
            abs(order - harmonic * shaft.ratio) < reach
            for shaft in self.gearbox.shafts.values()
            if 1 <= (harmonic := round(order / shaft.ratio)) <= _LOW_HARMONICS
        )

    def _scaled(self, spacing: float, heard: FoundLines) -> float:
        shown = heard.family.order / heard.suspect.order
        return spacing * (self.speed if self.is_speed_known else shown)

    def _window(self, suspect: CandidateDefect, *, is_deep: bool = False) -> tuple[float, float]:
        is_measured = self.summary.speed_source != "stated" or (
            self.is_speed_known and abs(self.speed - 1) <= _SPEED_CONFIRMED
        )
        doubt = 0 if is_measured else _STATED_SPEED_ERROR
        below = above = self.settings.bearing_slip
        # A slow cage passes the outer race less often, and the inner race as much more often.
        if is_deep and suspect.defect == "inner race":
            orders = self.races[suspect.part].orders
            above = max(above, _SKID * orders["BPFO"] / orders["BPFI"])
        elif is_deep:
            below = max(below, _SKID)
        low, high = min(1 - doubt, self.speed), max(1 + doubt, self.speed)
        return suspect.order * low * (1 - below), suspect.order * high * (1 + above)

    def rivals(self, heard: FoundLines) -> dict[str, list[CandidateDefect]]:
        """For each bearing, the defects that could have made this family, the best first."""
        family = heard.family
        misfits = {
            each: abs(math.log(family.order / (each.order * self.speed)))
            for each in self.suspects
            if each == heard.suspect or self._is_within(family, each)
        }
        if heard.suspect.spacings and family.sidebands >= _SIDEBANDS_RULE * family.harmonics:
            misfits = {
                each: by
                for each, by in misfits.items()
                if each.spacings and (each == heard.suspect or each.part != heard.suspect.part)
            }
        margin = self.settings.bearing_slip / (2 if self.is_speed_known else 1)
        fitting: dict[str, list[CandidateDefect]] = {}
        for each in sorted(misfits, key=misfits.__getitem__):
            if misfits[each] <= min(misfits.values()) + margin:
                fitting.setdefault(each.part, []).append(each)
        return fitting

    def may_be_sidebands(self, heard: FoundLines) -> bool:
        """Whether an outer race's lines could be the sidebands of a deeper inner race's.

        The two orders can be a whole number apart, and a shaft's harmonics can hide the inner's.
        """
        if heard.defect != "outer race":
            return False
        search, races = self.searches[heard.sensor], self.races[heard.suspect.part]
        turn, order = races.ratio * self.speed, heard.family.order
        inner = order + turn * round((races.orders["BPFI"] * self.speed - order) / turn)
        window = inner - search.bin / 2, inner + search.bin / 2
        if inner == order or not search.has_explained(*window):
            return False
        own = search.families(order, order, among_all=True)
        depth = max(each.depth for each in (heard.family, *own))
        return any(each.depth >= depth for each in search.families(*window, among_all=True))

    def strangers(self, search: Search, races: Races) -> str | None:
        """A wrong speed, rate or description moves a defect's lines, and must not hide them."""
        low, high = (
            races.orders["BPFO"] / _STRANGERS_SOUGHT,
            races.orders["BPFI"] * _STRANGERS_SOUGHT,
        )
        for family in search.tall_families(low, high, self.limit):
            if self.strength(family) < _STRANGER_STRENGTH:
                continue
            impacts = f"impacts at {figure(self.hz(family.order))} Hz"
            if not self.is_on_shaft(family):
                return (
                    f"{impacts} match no part; check the speed, the sample rate and the bearing's "
                    "description"
                )
            if any(self._is_within(family, each) for each in self.suspects):
                return f"{impacts} lie on a shaft's harmonic, and may be the shaft's or a bearing's"
        return None

    def is_masked(self, suspect: CandidateDefect, sensors: list[str]) -> bool:
        """Whether every sensor has another source's lines just where the defect's would be."""

        def is_hidden(search: Search) -> bool:
            order = suspect.order * self.speed
            exact = order - search.bin / 2, order + search.bin / 2
            window = exact if self.is_speed_known else self._window(suspect)
            found = (
                search.families(*window, among_all=True) if search.has_explained(*window) else []
            )
            return bool(found) and self.strength(found[0]) >= 1

        searches = [self.searches[each] for each in sensors]
        return suspect.defect != "cage" and bool(searches) and all(map(is_hidden, searches))

    def sensors_of(self, part: str) -> list[str]:
        return [each for each in self.gearbox.sensors_of(part) if each in self.signals]

    def hz(self, order: float) -> float:
        return order * self.rate * self.rotation.turns_per_sample


def _common_order(orders: set[float]) -> float:
    """How often all the shafts come back to the same places together.

    >>> 1 / _common_order({1, 1 / 3, 0.2})
    15.0
    """
    shares = [Fraction(order).limit_denominator(100_000) for order in orders]
    above = math.gcd(*(each.numerator for each in shares)) or 1
    return above / math.lcm(*(each.denominator for each in shares))
