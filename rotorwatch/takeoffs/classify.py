"""Sorts takeoffs into kinds: rules, then an SVM, then what the user's labels have taught."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Bools, Floats, Ints
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Classified, Kind
from rotorwatch.takeoffs.search import Takeoff
from rotorwatch.takeoffs.settings import Settings
from rotorwatch.takeoffs.shape import Shape, shape_of, textbook_shapes
from rotorwatch.takeoffs.svm import SupportVectorMachine

_GROUND_EFFECT_FT = 16
_MAX_EXAMPLES = 1000
_REACH = 1.5
"""Labels decide only takeoffs that are this close to one of them, in shape."""
_NORMAL, _STEEP = (KNOWN_KINDS.index(kind) for kind in (Kind.NORMAL, Kind.MAXIMUM_PERFORMANCE))

_Example = tuple[Shape, int]


@dataclass(frozen=True)
class Classifier:
    steepness: SupportVectorMachine | None
    """Parts normal from maximum performance. ``None`` until a takeoff needs it."""
    category_b_ft: float = _GROUND_EFFECT_FT
    """Category B gains its speed in ground effect: it is below this height at 40 kt."""
    learned: SupportVectorMachine | None = None
    """Of all the labelled kinds. Kept only where it agrees with the labels better than rules do."""
    label_agreement: float | None = None
    """The share of labels that the rules, or the learned SVM out of sample, get right."""

    @classmethod
    def fit(
        cls, takeoffs: Sequence[Takeoff], labels: Sequence[Kind | None], settings: Settings
    ) -> Self:
        read = [shape_of(takeoff, settings) for takeoff in takeoffs]
        shapes = [shape for shape in read if isinstance(shape, Shape)][-_MAX_EXAMPLES:]
        if not shapes:
            return cls(None)
        unruled = [shape for shape in shapes if not shape.has_decision_point]
        category_b_ft = _category_b_height(unruled)
        presumed = _presumed_examples([s for s in unruled if s.height_at_40_kt > category_b_ft])
        unaided = cls(_fit_steepness(presumed, []), category_b_ft)
        labelled = [
            (shape, KNOWN_KINDS.index(label))
            for shape, label in zip(read, labels, strict=True)
            if label and isinstance(shape, Shape)
        ][-_MAX_EXAMPLES:]
        if not labelled:
            return unaided
        points = np.array([shape.features for shape, _ in labelled])
        classes = np.array([number for _, number in labelled])
        by_rule = [unaided._by_shape(shape).kind is KNOWN_KINDS[n] for shape, n in labelled]
        aided = replace(unaided, steepness=_fit_steepness(presumed, labelled))
        agreement = _cross_validated(points, classes)
        if agreement > np.mean(by_rule):
            learned = SupportVectorMachine.fit(points, classes)
            return replace(aided, learned=learned, label_agreement=agreement)
        return replace(aided, label_agreement=float(np.mean(by_rule)))

    def classify(self, takeoff: Takeoff, settings: Settings) -> Classified:
        shape = shape_of(takeoff, settings)
        return self._by_shape(shape) if isinstance(shape, Shape) else shape

    def _by_shape(self, shape: Shape) -> Classified:
        point = shape.features[None]
        if self.learned and self.learned.squared_distances(point).min() <= _REACH**2:
            return Classified(KNOWN_KINDS[self.learned.predict(point)[0]], "learned")
        if shape.has_decision_point:
            return Classified(Kind.CATEGORY_A, "rule")
        if shape.height_at_40_kt <= self.category_b_ft:
            return Classified(Kind.CATEGORY_B, "rule")
        if self.steepness is None:
            return Classified(Kind.UNKNOWN, "the model has not met such a takeoff")
        return Classified(KNOWN_KINDS[self.steepness.predict(point)[0]], "svm")


def _upper_group(heights_ft: Floats) -> Bools | None:
    """Which heights are in the upper of two groups, if they clearly form two."""
    values = np.log(np.maximum(heights_ft, 0) + 10)
    ordered, least = np.sort(values), max(4, len(values) // 10)
    cuts = range(least, len(values) - least + 1)
    if not cuts:
        return None
    scatter = [
        cut * ordered[:cut].var() + (len(values) - cut) * ordered[cut:].var() for cut in cuts
    ]
    cut = cuts[int(np.argmin(scatter))]
    gap = ordered[cut:].mean() - ordered[:cut].mean()
    # Cutting one even spread in half gives a gap of 3.5 standard deviations.
    is_clear = gap >= max(0.35, 4.2 * np.sqrt(min(scatter) / len(values)))
    return values >= ordered[cut] if is_clear else None


def _category_b_height(shapes: Sequence[Shape]) -> float:
    """The usual limit; or the gap, where a fleet's low takeoffs fall in two groups about it."""
    heights = np.array([shape.height_at_40_kt for shape in shapes if shape.height_at_40_kt < 70])
    is_upper = _upper_group(heights)
    if is_upper is None:
        return _GROUND_EFFECT_FT
    lower, upper = heights[~is_upper], heights[is_upper]
    is_about_it = np.median(lower) <= 20 and np.median(upper) >= _GROUND_EFFECT_FT
    return float(lower.max() + upper.min()) / 2 if is_about_it else _GROUND_EFFECT_FT


def _presumed_examples(shapes: Sequence[Shape]) -> list[_Example]:
    """In place of labels: the fleet's own shallow and steep groups, or else textbook shapes."""
    heights = np.array([shape.heights_ft[2:].mean() for shape in shapes])
    is_steep = _upper_group(heights)
    if is_steep is None or np.median(heights[~is_steep]) > 120 or np.median(heights[is_steep]) < 55:
        pairs = textbook_shapes()
    else:
        pairs = list(zip(shapes, is_steep.tolist(), strict=True))
    return [(shape, _STEEP if steep else _NORMAL) for shape, steep in pairs]


def _fit_steepness(presumed: list[_Example], labelled: list[_Example]) -> SupportVectorMachine:
    """Presumed examples count for less and less as labels come."""
    labelled = [example for example in labelled if example[1] in (_NORMAL, _STEEP)]
    share = min(1, 50 / len(presumed)) / (1 + len(labelled))
    shapes, classes = zip(*presumed, *labelled, strict=True)
    points = np.array([shape.features for shape in shapes])
    importance = np.array([share] * len(presumed) + [1] * len(labelled))
    return SupportVectorMachine.fit(points, np.array(classes), importance)


def _cross_validated(points: Floats, classes: Ints, folds: int = 5) -> float:
    """The share of labels that an SVM gets right without having seen them."""
    fold_of = np.empty(len(classes), dtype=int)
    fold_of[np.argsort(classes, kind="stable")] = np.arange(len(classes)) % folds
    right = 0
    for fold in np.unique(fold_of):
        is_held = fold_of == fold
        if len(np.unique(classes[~is_held])) > 1:
            machine = SupportVectorMachine.fit(points[~is_held], classes[~is_held])
            right += int(np.sum(machine.predict(points[is_held]) == classes[is_held]))
    return right / len(classes)
