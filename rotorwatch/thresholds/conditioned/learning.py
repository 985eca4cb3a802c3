"""Fits a component's indicators: first on each part's opening, then on all that looks healthy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from rotorwatch.core.arrays import Bools, Floats, Ints, ranges
from rotorwatch.thresholds.conditioned import constants
from rotorwatch.thresholds.conditioned.baselines import BaselineLearner
from rotorwatch.thresholds.conditioned.basis import Design, evenly, state_terms_of
from rotorwatch.thresholds.conditioned.common_steps import CommonSteps
from rotorwatch.thresholds.conditioned.indicator import IndicatorModel
from rotorwatch.thresholds.conditioned.movement import Movement
from rotorwatch.thresholds.conditioned.openings import FleetNorm, Openings
from rotorwatch.thresholds.conditioned.regression import Regression
from rotorwatch.thresholds.conditioned.response import NO_NOVELTY, Envelope, Response, Scale
from rotorwatch.thresholds.conditioned.series import Readings, Series
from rotorwatch.thresholds.conditioned.tracks import Track
from rotorwatch.thresholds.settings import Settings

_FIRST_ROWS, _FINAL_ROWS = 1500, 4000
_LEAST_ROWS = 10
_COMMON_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Lesson:
    """What one pass learns of one indicator."""

    model: IndicatorModel
    openings: Openings
    remembered: Floats | None = None

    @property
    def series(self) -> Series:
        return self.openings.series

    @cached_property
    def learner(self) -> BaselineLearner:
        norm, scale = self.model.norm, self.model.response.scale
        return BaselineLearner(self.openings, norm, scale, self.remembered)

    @cached_property
    def track(self) -> Track:
        window, model = self.openings.window, self.model
        return Track(self.series, self.learner.baselines(), window, model.norm, model.whole)

    @cached_property
    def is_suspect(self) -> Bools:
        """For each place, whether most readings around it are clear of the part's early level."""
        series, openings = self.series, self.openings
        deviation = series.residual - series.spread_out(openings.levels)
        is_far = np.abs(deviation) > constants.CLEAR * self.model.norm.spread * series.width
        shares = ndimage.uniform_filter1d(is_far.astype(np.float32), openings.window)
        # With too few peers to teach the load's effect, a fault under load would be learned as it.
        return np.asarray(shares > (0.5 if len(series.starts) >= constants.SEVERAL_PARTS else 0.4))


class Learner:
    """Once made, has ``lessons`` and ``models`` by column, an ``envelope`` and ``novelty``."""

    def __init__(self, readings: Readings, sides: dict[int, int], settings: Settings) -> None:
        self._readings, self._sides, self._settings = readings, sides, settings
        self._acquisitions = readings.history.acquisitions
        self.envelope: Envelope | None = None
        self.novelty = NO_NOVELTY

        lessons = self._learn({column: self._opening(column) for column in sides}, {})
        if readings.design:
            if len(common := self._common_novelty()):
                lessons = self._learn(self._taught(lessons, also=common), lessons)
            lessons = self._learn(self._taught(lessons), lessons)
        self.lessons = {at: self._without_common_steps(own) for at, own in lessons.items()}
        self.models = {
            column: replace(own.model, movement=Movement.of(own.track, own.model.side))
            for column, own in self.lessons.items()
        }

    def _opening(self, column: int) -> Bools:
        """For each operation, whether it is among its part's first with a reading."""
        acquisitions, read = self._acquisitions, self._readings.trusted_operations(column)
        firsts = np.searchsorted(read, self._readings.starts)
        sizes = np.minimum(np.diff(firsts, append=len(read)), self._settings.baseline_operations)
        is_opening = np.zeros(len(acquisitions.starts), dtype=bool)
        is_opening[read[ranges(firsts, sizes)]] = True
        return is_opening

    def _taught(self, lessons: dict[int, Lesson], also: Ints | None = None) -> dict[int, Bools]:
        """For each indicator, the operations that its response is next learned from."""
        # A fault that shows in one indicator may be at work, too faint to see, in the others.
        is_healthy, taught = np.ones(len(self._acquisitions.starts), dtype=bool), {}
        for lesson in lessons.values():
            is_healthy[lesson.series.operations[lesson.is_suspect]] = False
        for column, lesson in lessons.items():
            alone = ~lesson.is_suspect & lesson.series.can_teach
            together = alone & is_healthy[lesson.series.rows]
            # Among hundreds of indicators, some other is nearly always suspect.
            is_enough = np.count_nonzero(together) >= np.count_nonzero(alone) / 4
            is_taught = taught[column] = self._opening(column)
            is_taught[lesson.series.rows] |= together if is_enough else alone
            if also is not None:
                is_taught[also] = True
        return taught

    def _common_novelty(self) -> Ints:
        """The operations in new states that much of the fleet has met, such as another season.

        A response learned elsewhere makes these look faulty, so for one pass they teach regardless.
        """
        operations = self._acquisitions.operation_of[self.novelty.rows]
        aircraft = self._acquisitions.aircraft_of
        shares = np.bincount(aircraft[np.unique(operations)], minlength=aircraft[-1] + 1)
        have_met = shares > _COMMON_SHARE * np.bincount(aircraft)
        is_common = have_met.sum() >= max(len(have_met) / 2, constants.SEVERAL_PARTS)
        return operations if is_common else operations[:0]

    def _private_novelty(self, design: Design) -> Ints:
        """The acquisitions in an unfamiliar regime that only one or two aircraft have flown.

        These would get a term to themselves, which would explain away any fault that they held.
        """
        rows, acquisitions = self.novelty.rows, self._acquisitions
        regimes = design.nearest_centre[rows]
        aircraft = acquisitions.aircraft_of[acquisitions.operation_of[rows]]
        visitors = np.bincount(np.unique([regimes, aircraft], axis=1)[0])
        return rows[visitors[regimes] < constants.SEVERAL_PARTS]

    def _learn(self, taught: dict[int, Bools], earlier: dict[int, Lesson]) -> dict[int, Lesson]:
        readings, design = self._readings, self._readings.design
        terms = state_terms_of(self._acquisitions)
        # One draw for all the indicators, so that those read together share one regression.
        is_any = np.logical_or.reduce(list(taught.values()))[self._acquisitions.operation_of]
        usable, may_teach = self._with_state(is_any), np.ones(len(is_any), dtype=bool)
        if terms.basis and design and len(usable):
            self.envelope = Envelope.around(terms.basis, design, usable)
            self.novelty = self.envelope.examine(terms.basis, design)
            may_teach[self._private_novelty(design)] = False
            usable = usable[may_teach[usable]]
        most = _FINAL_ROWS if earlier else _FIRST_ROWS
        drawn = evenly(usable, most)
        lessons, shared = {}, None
        for column, is_taught in taught.items():
            is_trusted, of = readings.is_trusted[column], self._acquisitions.operation_of
            rows = drawn[is_taught[of[drawn]] & is_trusted[drawn]]
            if len(rows) < len(drawn) / 2:
                rows = evenly(self._with_state(is_taught[of] & is_trusted & may_teach), most)
            has_state = len(rows) >= _LEAST_ROWS
            if not has_state:
                rows = evenly(np.flatnonzero(is_taught[of] & is_trusted), most)
            if not len(rows):
                lessons[column] = earlier[column]
                continue
            if not (has_state and shared and np.array_equal(shared[0], rows)):
                regression = Regression(design if has_state else None, rows, readings.part_of[rows])
                shared = (rows, regression) if has_state else None
            values = readings.history.values[rows, column]
            scales = [earlier[column].model.response.scale] if earlier else Scale.candidates(values)
            response = regression.fit(values, scales)
            if terms.basis and design:
                response = response.attributed(terms.probes(terms.basis, design))
            lessons[column] = self._lesson(column, response, values)
        return lessons

    def _with_state(self, is_wanted: Bools) -> Ints:
        """Those with every parameter; or, where they are few, those with any."""
        design = self._readings.design
        if design is None:
            return np.empty(0, dtype=int)
        is_known = is_wanted & design.has_state
        is_complete = is_known.copy()
        is_complete[design.incomplete] = False
        is_enough = is_complete.sum() >= min(is_known.sum() / 2, _FIRST_ROWS)
        return np.flatnonzero(is_complete if is_enough else is_known)

    def _lesson(self, column: int, response: Response, taught: Floats) -> Lesson:
        side = self._sides[column]
        series = self._readings.series(column, side, response, self.novelty)
        resolution = _resolution(response.scale, taught, self._readings.history.values[:, column])
        return self._lesson_of(series, side, response, resolution)

    def _lesson_of(
        self, series: Series, side: int, response: Response, resolution: float
    ) -> Lesson:
        openings = Openings.of(series, self._settings.baseline_operations, self._settings.window)
        norm = FleetNorm.of(openings, resolution, response.optimism)
        return Lesson(IndicatorModel(side, response, norm), openings)

    def _without_common_steps(self, lesson: Lesson) -> Lesson:
        response, norm = lesson.model.response, lesson.model.norm
        calendar = self._acquisitions.calendar
        large = response.scale.share(self._settings.large_change) * lesson.model.whole
        steps = CommonSteps.of(lesson.series, calendar, norm.spread, self._settings.window, large)
        if not steps.times:
            return lesson
        series = steps.taken_from(lesson.series, calendar)
        lesson = self._lesson_of(series, lesson.model.side, response, norm.resolution)
        return replace(lesson, model=replace(lesson.model, steps=steps))


def _resolution(scale: Scale, taught: Floats, values: Floats) -> float:
    """A floor under σ: a coarse indicator can read the same throughout a baseline."""
    levels = np.unique(taught)
    if len(levels) == 1:
        levels = np.unique(values[~np.isnan(values)])
    middle = np.sort(taught)[len(taught) // 2]
    at = int(np.clip(np.searchsorted(levels, middle), 1, len(levels) - 1))
    step = np.diff(scale.forward(levels[max(at - 2, 0) : at + 2])).min()
    return float(np.clip(step / 3, 1e-5, 1)) if len(levels) < len(taught) / 4 else 1e-5
