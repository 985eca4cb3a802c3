"""The scalar and vector autoregressive models of one state: healthy, or a known fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.rotors.signals import unbroken
from rotorwatch.signals import autoregression
from rotorwatch.signals.autoregression import Autoregression

KINDS = ("vector", "scalar")
_MOST_SAMPLES = 60_000
_LEAST_SAMPLES_PER_PARAMETER = 15


@dataclass(frozen=True, eq=False)
class Fit:
    """One model, and how its order was chosen."""

    model: Autoregression
    bic: Floats
    """For each order from 1, as is ``rss_over_sss``."""
    rss_over_sss: Floats

    @classmethod
    def of(cls, segments: Sequence[Floats], max_order: int) -> Self:
        supported = sum(map(len, segments)) // (_LEAST_SAMPLES_PER_PARAMETER * segments[0].shape[1])
        chosen = autoregression.select_order(
            segments, max(min(max_order, supported), 1), criterion="bic"
        )
        return cls(autoregression.fit(segments, chosen.order), chosen.scores, chosen.rss_over_sss)


@dataclass(frozen=True, eq=False)
class Baseline:
    """One fit of all channels together (equation 7), or one for each channel (equation 4)."""

    fits: tuple[Fit, ...]

    @classmethod
    def fit(cls, flights: Sequence[Floats], kind: str, max_order: int) -> Self:
        segments = sample_of(flights)
        if kind == "vector":
            return cls((Fit.of(segments, max_order),))
        channels = range(segments[0].shape[1])
        return cls(tuple(Fit.of([s[:, [at]] for s in segments], max_order) for at in channels))

    @property
    def model(self) -> Autoregression:
        return _side_by_side([fit.model for fit in self.fits])

    def refitted(self, flights: Sequence[Floats]) -> Autoregression:
        """A model of the same orders, from other flights."""
        segments = sample_of(flights)
        width = self.fits[0].model.channels
        return _side_by_side(
            [
                autoregression.fit([s[:, at : at + width] for s in segments], fit.model.order)
                for at, fit in enumerate(self.fits)
            ]
        )


def sample_of(flights: Sequence[Floats]) -> list[Floats]:
    """Unbroken segments to fit on. Long flights give evenly spread pieces, to bound the work."""
    share = max(_MOST_SAMPLES // len(flights), 1000)
    segments = []
    for flight in flights:
        pieces = unbroken(flight)
        if (present := sum(map(len, pieces))) > share:
            pieces = [s[at : at + 500] for s in pieces for at in range(0, len(s), 500)]
            kept = np.linspace(0, len(pieces) - 1, max(len(pieces) * share // present, 1))
            pieces = [pieces[at] for at in kept.round().astype(int)]
        segments += pieces
    if not segments:
        raise ValueError("there is no airborne time to fit on")
    return segments


def _side_by_side(models: Sequence[Autoregression]) -> Autoregression:
    """Scalar models as one vector model with diagonal matrices, so that the same tests serve."""
    if len(models) == 1:
        return models[0]
    coefficients = np.zeros((max(model.order for model in models), len(models), len(models)))
    for at, model in enumerate(models):
        coefficients[: model.order, at, at] = model.coefficients[:, 0, 0]
    return Autoregression(
        coefficients,
        np.concatenate([model.intercept for model in models]),
        np.diag([model.covariance[0, 0] for model in models]),
        min(model.samples for model in models),
        max(model.rss_over_sss for model in models),
    )
