"""Names a bearing's defect from one acquisition, and finds which of like bearings it is in."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rotorwatch.core.text.wording import count, figure, listing
from rotorwatch.gearbox.diagnosis.bearing_frequencies import (
    DEFECTS,
    REACH,
    BearingLines,
    FoundLines,
)
from rotorwatch.gearbox.diagnosis.families import HARMONICS, LEAST_FLOOR
from rotorwatch.gearbox.readings import Judgement, PartVerdict, Picture, in_words

_PLACES = {"element": "a rolling element"}
_FEWEST_IMPACTS_TO_CLEAR = 24
_CLEAR_DEPTH = 0.5
"""If a defect would need lines deeper than this to be named, silence says nothing."""
_LOUDER = 1.5
"""Mountings differ, so a sensor must have this many times another's share to be the nearer."""
_SECOND_DEFECT = 0.5
"""A strong defect distorts into other families. A second must be this share of the first."""


@dataclass(frozen=True)
class BearingDiagnosis:
    hearing: BearingLines

    def run(self) -> dict[str, Judgement]:
        """By part."""
        self.hearing.listen()
        named: dict[str, list[tuple[FoundLines, PartVerdict]]] = {
            part: [] for part in self.hearing.races
        }
        for heard in sorted(self.hearing.heard, key=lambda each: -each.family.score):
            if heard.family.score >= self.hearing.limit:
                for part, verdict in self._attribute(heard):
                    named[part].append((heard, verdict))
        return {part: self._judge(part, found) for part, found in named.items()}

    def _attribute(self, heard: FoundLines) -> Iterator[tuple[str, PartVerdict]]:
        """Vibration fades on its way, so the source is the bearing whose sensor has most of it."""
        rivals, family = self.hearing.rivals(heard), heard.family
        orders = family.order * np.arange(1, HARMONICS + 1)
        sizes = {
            sensor: search.spectra.amplitude(orders, search.width(orders))
            for sensor, search in self.hearing.searches.items()
        }
        loudness = {
            part: max((sizes.get(sensor, 0) for sensor in self.hearing.sensors_of(part)), default=0)
            for part in rivals
        }
        loudest = max(*loudness.values(), sizes[heard.sensor])
        sources = [part for part in rivals if loudness[part] * _LOUDER >= loudest]
        unheard = [part for part in rivals if not self.hearing.sensors_of(part)]
        for part, suspect in rivals.items():
            defect = "element" if heard.is_carried else suspect.defect
            strength = family.score / self.hearing.limit
            known = PartVerdict(self._component(part), "defect", defect, strength, heard.sensor)
            if part in sources:
                others = [each for each in sources if each != part]
                detail = self._evidence(heard, part, others, unheard)
                if fainter := [loudness[each] for each in rivals if each not in sources + unheard]:
                    times = loudness[part] / max(*fainter, loudness[part] / 100)
                    detail += f" They are at least {times:.1f} times as strong here as at any like"
                    detail += " bearing with a sensor of its own."
                place = _PLACES.get(defect, f"the {defect}")
                headline = f"Damage to {place} of {in_words(part, 'bearing')}"
                yield part, known._replace(detail=detail, headline=headline)
            elif sources and heard.sensor in self.hearing.sensors_of(part):
                where = listing(in_words(each, "bearing") for each in sources)
                detail = f"its {defect} lines are stronger at {where}"
                yield part, known._replace(answer="heard from elsewhere", detail=detail)

    def _evidence(self, heard: FoundLines, part: str, others: list[str], unheard: list[str]) -> str:
        family = heard.family
        lines = count(family.harmonics, "harmonic")
        lines += f" and {count(family.sidebands, 'sideband')}" * bool(family.sidebands)
        per_turn = family.order / (self.hearing.races[part].ratio * self.hearing.speed)
        text = (
            f"Impacts repeat at {figure(self.hearing.hz(family.order))} Hz, {per_turn:.2f} a turn: "
            f"{lines} stand out in the envelope of {self._source(heard.sensor, family.band)}."
        )
        if heard.is_carried:
            text += " That is the outer race's rate, but most of the lines follow the cage."
        if others:
            names = listing(in_words(each, "bearing") for each in others)
            text += f" The sensors cannot tell it from {names}."
        if unheard:
            names = listing(in_words(each, "bearing") for each in unheard)
            text += f" With no working sensor there, the source may also be {names}."
        return text

    def _judge(self, part: str, found: list[tuple[FoundLines, PartVerdict]]) -> Judgement:
        by_defect: dict[str | None, tuple[FoundLines, PartVerdict]] = {}
        for heard, verdict in found:
            if verdict.answer == "defect":
                by_defect.setdefault(verdict.defect, (heard, verdict))
        if named := list(by_defect.values()):
            # A cage's lines come with any damage that its elements carry through the load.
            named = [each for each in named if each[1].defect != "cage"] or named
            least = _SECOND_DEFECT * named[0][0].family.score
            verdicts = [verdict for heard, verdict in named if heard.family.score >= least]
            return verdicts, self._picture(part, named[0][0])
        if found:
            return [found[0][1]], self._picture(part, found[0][0])
        sensors = [each for each in self.hearing.sensors_of(part) if each in self.hearing.searches]
        suspects = [each for each in self.hearing.suspects if each.part == part]
        own = [
            each
            for each in self.hearing.heard
            if each.sensor in sensors
            and each.family.score < self.hearing.limit
            and any(each.suspect[1:] == suspect[1:] for suspect in suspects)
        ]
        nearest = max(own, key=lambda each: each.family.score, default=None)
        masked = [each.defect for each in suspects if self.hearing.is_masked(each, sensors)]
        remark = f"other lines would hide those of its {listing(masked)}" if masked else ""
        verdict = PartVerdict(self._component(part), "nothing stands out", None, 0, None, remark)
        if why := self._why_untold(part, sensors) or ("race" in remark and remark):
            verdict = PartVerdict(verdict.component, "cannot tell", detail=why)
        elif nearest:
            strength = nearest.family.score / self.hearing.limit
            verdict = verdict._replace(
                defect=nearest.suspect.defect, strength=strength, sensor=nearest.sensor
            )
        return [verdict], self._picture(part, nearest) if sensors and suspects else None

    def _why_untold(self, part: str, sensors: list[str]) -> str | None:
        races = self.hearing.races[part]
        working = [
            each
            for each in self.hearing.sensors_of(part)
            if each not in self.hearing.summary.faults
        ]
        impacts = races.orders["BPFO"] * self.hearing.rotation.turns
        if not working:
            return "none of its sensors worked"
        if impacts < _FEWEST_IMPACTS_TO_CLEAR or not sensors:
            needed = self.hearing.summary.seconds * max(_FEWEST_IMPACTS_TO_CLEAR / impacts, 2)
            return f"too short to tell; record at least {figure(needed, 2)} s"
        searches = [self.hearing.searches[each] for each in working]
        spectra = searches[0].spectra
        if 2 * races.orders["BPFI"] > spectra.reach:
            return "the sample rate is too low for its harmonics"
        second = int(2 * races.orders["BPFO"] * spectra.turns)
        floor = min(float(each.spectra.floors[:, second].min()) for each in searches)
        if not floor * self.hearing.limit <= _CLEAR_DEPTH:
            return "too noisy to tell: stray knocks would hide a defect"
        return next(filter(None, (self.hearing.strangers(each, races) for each in searches)), None)

    def _picture(self, part: str, heard: FoundLines | None) -> Picture:
        sensor = (
            heard.sensor
            if heard
            else next(filter(self.hearing.searches.get, self.hearing.sensors_of(part)))
        )
        spectra, races = self.hearing.searches[sensor].spectra, self.hearing.races[part]
        band = heard.family.band if heard else int(np.diff(spectra.edges).argmax())
        turn = races.ratio * self.hearing.speed
        marks = [(order / races.ratio, DEFECTS[fault]) for fault, order in races.orders.items()]
        reach = REACH * max(races.orders.values())
        if heard and heard.family.score >= self.hearing.limit:
            order, defect = heard.family.order, heard.suspect.defect
            reach = min((HARMONICS + 0.5) * order, spectra.reach)
            marks = [
                (n * order / turn, f"{n} × {defect}") for n in range(1, int(reach / order) + 1)
            ]
        floors = np.maximum(spectra.floors[band], LEAST_FLOOR)
        heights = (spectra.depths[band] / floors)[: int(reach * spectra.turns)]
        step = 1 / (spectra.turns * turn)
        return Picture.of("envelope", self._source(sensor, band), heights, step, marks=marks)

    def _source(self, sensor: str, band: int) -> str:
        low, high = self.hearing.searches[sensor].spectra.edges[band] * self.hearing.rate / 1000
        return f"sensor {sensor}, {figure(low, 3)} to {figure(high, 3)} kHz"

    def _component(self, part: str) -> str:
        return self.hearing.gearbox.component(self.hearing.summary.gearbox, part)
