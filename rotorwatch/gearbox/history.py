"""What an acquisition owes to earlier ones. Nothing here looks at a later acquisition.

NA4 and NB4 divide by a part's healthy variance, which goes with it wherever it is fitted.
That is the median of its first acquisitions. A mean over the whole run, as first published, would
grow with a fault and so hide it, and so would starting again on the part's next aircraft.
"""

import datetime as dt
import statistics
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from rotorwatch.core.arrays import grouped
from rotorwatch.core.history import FAULT_EVENTS, LIFE_ENDING_EVENTS, RENEWING_EVENTS
from rotorwatch.core.lengths import Lengths
from rotorwatch.core.parts import Installation, Position, Record, Run, installations, serial_key
from rotorwatch.gearbox.description import Gearbox
from rotorwatch.gearbox.model import GearboxModel
from rotorwatch.gearbox.readings import ChannelFault, Measurement, PartVerdict, Reading, Summary
from rotorwatch.gearbox.settings import Settings
from rotorwatch.signals.installations import Installations
from rotorwatch.signals.positions import counterparts

_UNDIAGNOSED = "it was measured before diagnosis was added, and its raw file cannot be read now"

SeriesKey = tuple[str, str, str]
"""Component, indicator and sensor."""

_Place = tuple[str, str]
"""Aircraft and component."""


class Event(NamedTuple):
    """An entry in the maintenance record."""

    component: str
    event: str
    timestamp: dt.datetime
    onset: dt.datetime | None = None
    action: str | None = None
    serial: str | None = None


@dataclass(eq=False)
class Acquisition:
    aircraft: str
    operation: str
    timestamp: dt.datetime
    source: str
    """Identifies its samples."""
    serial: str | None = None
    summary: Summary | None = None
    problem: str | None = None
    """Why it has no summary, or only one from before its file or its description changed."""
    rescaling: dict[SeriesKey, float] = field(default_factory=dict)
    """Turns NA4 and NB4 against its own variance into NA4 and NB4 against the healthy one."""

    @property
    def faults(self) -> dict[str, ChannelFault]:
        return self.summary.faults if self.summary else {}

    def verdicts(self, component: str, sensors: Sequence[str]) -> list[PartVerdict]:
        """What it says of a part that these sensors watch. There is always at least one."""
        every = (self.summary and self.summary.verdicts) or []
        own = [v for v in every if v.component == component]
        dead = [name for name, fault in self.faults.items() if fault.kind != "clipped"]
        if self.summary is None:
            why = self.problem or "it could not be read"
        elif self.summary.verdicts is None:
            why = self.summary.skipped.get(component, _UNDIAGNOSED)
        elif not own:
            why = "it was measured before this part was described"
        elif named := [v for v in own if v.answer == "defect" and v.sensor not in dead]:
            return named
        elif own[0].answer != "defect" and not all(sensor in self.faults for sensor in sensors):
            return own
        else:
            why = "its sensor did not work"
        return [PartVerdict(component, "cannot tell", detail=why)]

    def readings(self, measurement: Measurement, model: GearboxModel) -> Iterator[Reading]:
        """Its final readings, with ``VAR_STD``, and without those of any channel found dead."""
        faults = self.faults
        for reading in measurement.readings:
            if reading.sensor not in faults:
                factor = self.rescaling.get(reading[:3])
                yield reading if factor is None else reading._replace(value=reading.value * factor)
        for name, residual in measurement.residuals.items():
            shaft = model.shafts.get(name)
            if not shaft or self.timestamp <= shaft.learned_until:
                continue
            if residual.sensors == shaft.sensors and faults.keys().isdisjoint(shaft.sensors):
                spreads = zip(shaft.sensors, shaft.spread(residual.average).tolist(), strict=True)
                for sensor, spread in spreads:
                    yield from (Reading(gear, "VAR_STD", sensor, spread) for gear in residual.gears)


@dataclass(eq=False)
class GearboxHistory:
    """One gearbox's acquisitions across the aircraft of a type, in order of time."""

    type: str
    name: str
    description: Gearbox | None
    acquisitions: list[Acquisition] = field(default_factory=list)
    events: dict[str, list[Event]] = field(default_factory=dict)
    """By aircraft, in order of time."""

    @cached_property
    def by_aircraft(self) -> dict[str, list[Acquisition]]:
        return dict(grouped(self.acquisitions, lambda each: each.aircraft))

    @cached_property
    def verdicts(self) -> dict[tuple[str, str], list[list[PartVerdict]]]:
        """By aircraft and component, for each of ``by_aircraft``. Mark quiet channels first."""
        gearbox = self.description
        watched = [
            (gearbox.component(self.name, part), gearbox.sensors_of(part))
            for part in (gearbox.parts if gearbox else ())
            if gearbox
        ]
        return {
            (aircraft, component): [each.verdicts(component, sensors) for each in acquisitions]
            for aircraft, acquisitions in self.by_aircraft.items()
            for component, sensors in watched
        }

    def renewal_times(self, aircraft: str, component: str) -> list[dt.datetime]:
        """Of maintenance on the part or its gearbox, and just before each new serial."""
        times = [event.timestamp for event in self.renewals(aircraft, [component])]
        known = [each for each in self.by_aircraft[aircraft] if each.serial]
        return times + [
            after.timestamp - dt.timedelta(microseconds=1)
            for before, after in pairwise(known)
            if serial_key(str(before.serial)) != serial_key(str(after.serial))
        ]

    def mark_quiet_channels(self, settings: Settings) -> None:
        """A cut cable still gives the amplifier's hiss. Only the usual level shows it is dead."""
        early: dict[str, list[float]] = defaultdict(list)
        usual: dict[str, float] = {}
        for acquisition in self.acquisitions:
            for sensor, level in acquisition.summary.levels.items() if acquisition.summary else ():
                if sensor in acquisition.faults:
                    continue
                if level < settings.dead_level * usual.get(sensor, 0):
                    detail = f"its level is {level / usual[sensor]:.1%} of what is usual"
                    acquisition.faults[sensor] = ChannelFault("dead", detail)
                elif len(early[sensor]) < settings.baseline_acquisitions:
                    early[sensor].append(level)
                    usual[sensor] = statistics.median_low(early[sensor])

    def baseline_candidates(self, shaft: str) -> Iterator[Acquisition]:
        """Acquisitions in which a shaft's sensors all worked, and no recorded fault had begun."""
        assert self.description
        sensors = self.description.sensors_of(shaft)
        gears = [self.description.component(self.name, g) for g in self.description.gears_on(shaft)]
        parts = [self.description.component(self.name, shaft), *gears]
        faulty = {aircraft: self._faulty_spans(aircraft, parts) for aircraft in self.by_aircraft}
        for each in self.acquisitions:
            if (
                each.summary
                and not each.summary.skipped.keys() >= set(gears)
                and each.faults.keys().isdisjoint(sensors)
                and not any(start <= each.timestamp <= end for start, end in faulty[each.aircraft])
            ):
                yield each

    def renewals(self, aircraft: str, components: Collection[str]) -> list[Event]:
        names = {self.name, *components}
        return [
            event
            for event in self.events.get(aircraft, ())
            if event.event in RENEWING_EVENTS and event.component in names
        ]

    def _faulty_spans(
        self, aircraft: str, components: Sequence[str]
    ) -> list[tuple[dt.datetime, dt.datetime]]:
        """From each fault's onset; without one, the second half of the part's recorded life."""
        spans, installed = [], self.by_aircraft[aircraft][0].timestamp
        for event in self.renewals(aircraft, components):
            if event.event in FAULT_EVENTS:
                midlife = installed + (event.timestamp - installed) / 2
                spans.append((event.onset or midlife, event.timestamp))
            installed = max(installed, event.timestamp)
        return spans


@dataclass(eq=False)
class _Stretch:
    """One series' acquisitions between two renewals or changes of part."""

    key: SeriesKey
    acquisitions: list[Acquisition] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)


@dataclass(eq=False)
class _Baseline:
    """Those of every series of one position."""

    stretches: dict[SeriesKey, _Stretch] = field(default_factory=dict)
    earlier: "_Baseline | None" = None

    def record_of(self, key: SeriesKey) -> list[_Stretch]:
        """That series here, after the same in each of the part's earlier installations."""
        before = self.earlier
        while before:
            keys = [each for each in before.stretches if each[1] == key[1]]
            sensors = [each[2] for each in self.stretches if each[1] == key[1]]
            at = counterparts(sensors, [each[2] for each in keys])[sensors.index(key[2])]
            if at >= 0:
                return [*before.record_of(keys[at]), self.stretches[key]]
            before = before.earlier
        return [self.stretches[key]]


def rescale_moments(histories: Sequence[GearboxHistory], settings: Settings) -> None:
    """Set each acquisition's ``rescaling``. Mark quiet channels first."""
    baselines, length = _baselines(histories), settings.baseline_acquisitions
    fleet = grouped((s for each in baselines for s in each.stretches.values()), lambda s: s.key)
    for baseline in baselines:
        for key, stretch in baseline.stretches.items():
            record = baseline.record_of(key)
            levels = np.sqrt(np.concatenate([each.variances for each in record]))
            if len(record) > 1:
                scale = _installations(fleet[key], stretch.acquisitions[0].timestamp, length)
                moves = np.cumsum([len(each.variances) for each in record[:-1]])
                normal = float(np.median(levels[: min(length, moves[0])]))
                levels = scale.without(levels, scale.offsets(levels, normal, moves))
            variances = levels**2
            healthy = [np.median(variances[:n]) for n in range(1, min(length, len(levels)) + 1)]
            first = len(levels) - len(stretch.acquisitions)
            for at, acquisition in enumerate(stretch.acquisitions, first):
                acquisition.rescaling[key] = (
                    float(variances[at] / healthy[min(at, length - 1)]) ** 2
                )


def _installations(stretches: Sequence[_Stretch], until: dt.datetime, length: int) -> Installations:
    """How they differed by the time of a move, so that no later acquisition changes a reading."""
    openings = [
        each.variances[: bisect_left(each.acquisitions, until, key=lambda own: own.timestamp)]
        for each in stretches
    ]
    starts = np.cumsum([0, *map(len, openings[:-1])])
    return Installations.of(np.sqrt(np.concatenate(openings)), starts, Lengths(length))


def _baselines(histories: Sequence[GearboxHistory]) -> list[_Baseline]:
    found: dict[_Place, dict[int, _Baseline]] = defaultdict(lambda: defaultdict(_Baseline))
    renewals: dict[_Place, list[dt.datetime]] = {}
    positions = []
    for history in histories:
        for each in history.acquisitions:
            for own in each.summary.variances if each.summary else ():
                if own.sensor in each.faults or own.value <= 0:
                    continue
                if (place := (each.aircraft, own.component)) not in renewals:
                    renewals[place] = sorted(history.renewal_times(*place))
                    positions.append(_position(history, *place))
                baseline = found[place][bisect_left(renewals[place], each.timestamp)]
                stretch = baseline.stretches.setdefault(own[:3], _Stretch(own[:3]))
                stretch.acquisitions.append(each)
                stretch.variances.append(own.value)

    def during(installation: Installation) -> list[_Baseline]:
        times, own = renewals[installation.place], found[installation.place]
        first = bisect_left(times, installation.first_seen)
        last = bisect_right(times, installation.ends_at - 2 * dt.timedelta.resolution)
        return [own[at] for at in range(first, last + 1) if at in own]

    installed = installations(positions)
    for fitted in installed:
        left = fitted
        # It may have come off an aircraft on which it was never measured.
        while left.follows is not None and not (left := installed[left.follows]).is_repaired:
            if (before := during(left)) and (after := during(fitted)):
                after[0].earlier = before[-1] if before[-1] is not after[0] else None
                break
    return [each for own in found.values() for each in own.values()]


def _position(history: GearboxHistory, aircraft: str, component: str) -> Position:
    acquisitions = history.by_aircraft[aircraft]
    records = [
        Record(each.timestamp, each.event, each.action, each.serial)
        for each in history.renewals(aircraft, [component])
        if each.event in LIFE_ENDING_EVENTS
    ]
    # Of one time, what comes off is first.
    records.sort(key=lambda each: (each.time, each.action is None))
    return Position(
        aircraft, component, list(_runs(acquisitions)), records, acquisitions[0].timestamp
    )


def _runs(acquisitions: Sequence[Acquisition]) -> Iterator[Run]:
    named = [(each.serial, each.timestamp) for each in acquisitions if each.serial]
    for _, run in groupby(named, lambda each: serial_key(each[0])):
        own = list(run)
        yield Run(*own[0], own[-1][1])
