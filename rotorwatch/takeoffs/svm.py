"""A support vector machine that is kept, and run, as plain arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats, Ints

GAMMA = 0.3
_PENALTY = 10


@dataclass(frozen=True)
class SupportVectorMachine:
    """A Gaussian kernel, with one machine for each class against the rest."""

    points: Floats
    """Shape (points, features)."""
    weights: Floats
    """Shape (points, classes); zero where a point is not a support vector."""
    intercepts: Floats
    classes: Ints

    @classmethod
    def fit(cls, points: Floats, classes: Ints, importance: Floats | None = None) -> Self:
        from sklearn.svm import SVC

        known = np.unique(classes)
        weights, intercepts = np.zeros((len(points), len(known))), np.zeros(len(known))
        for column, name in enumerate(known):
            machine = SVC(C=_PENALTY, gamma=GAMMA).fit(points, classes == name, importance)
            weights[machine.support_, column] = machine.dual_coef_[0]
            intercepts[column] = machine.intercept_[0]
        return cls(points, weights, intercepts, known)

    def squared_distances(self, points: Floats) -> Floats:
        squares = (points**2).sum(axis=1)[:, None] + (self.points**2).sum(axis=1)
        return np.maximum(squares - 2 * points @ self.points.T, 0)

    def margins(self, points: Floats) -> Floats:
        return np.exp(-GAMMA * self.squared_distances(points)) @ self.weights + self.intercepts

    def predict(self, points: Floats) -> Ints:
        return self.classes[self.margins(points).argmax(axis=1)]
