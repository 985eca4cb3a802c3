"""Trains and calibrates a model, compares it with others, and finds the smallest fault it sees."""

import time
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle, product

import numpy as np

from rotorwatch.core.arrays import Floats
from rotorwatch.systems import preparation
from rotorwatch.systems.model import PCA, Reconstructor, SystemModel, fit_pca
from rotorwatch.systems.preparation import Layout, Scaler, Segments, frozen_channels
from rotorwatch.systems.rule import Distances, Rule
from rotorwatch.systems.selection import FlightKey, Role, assign_roles
from rotorwatch.systems.settings import Settings

_PCA_WINDOWS = 2048
_STOPPING_WINDOWS = 128
_PLANTED_SHIFTS = (0.5, -0.5, 1, -1)  # in scaled units
_MAX_PLANTED = 48

TRIAL_FLIGHTS = 2
_WINDOWS = 10
_SIZES = 2.0 ** np.arange(-7, 3.01, 1 / 3)  # in scaled units; 31, for five bisections


@dataclass(frozen=True)
class Fitted:
    model: SystemModel
    seconds: float
    device: str = "cpu"
    losses: Mapping[str, list[float]] = field(default_factory=dict)


def fit(
    name: str,
    layout: Layout,
    healthy: Mapping[FlightKey, Segments],
    settings: Settings,
    earlier_roles: Mapping[FlightKey, Role] | None = None,
) -> Fitted:
    """Make an ``lstm_ae`` or a ``pca`` from four or more healthy flights, by aircraft and time."""
    if len(healthy) < 4:
        raise ValueError(f"a model needs at least 4 healthy flights, not {len(healthy)}")
    started = time.perf_counter()
    roles = assign_roles(list(healthy), earlier_roles)
    learned = [key for key, role in roles.items() if role in (Role.TRAINING, Role.STOPPING)]
    aircraft = len({key[0] for key in learned})
    scaler = Scaler.fit([healthy[key] for key in learned], aircraft, settings.max_wander)
    training, stopping = (
        [scaler.scale(healthy[key]) for key in learned if roles[key] is role]
        for role in (Role.TRAINING, Role.STOPPING)
    )
    rng = np.random.default_rng(settings.seed)

    def draw(number: int, flights: Sequence[Segments] = training) -> Floats:
        """Shifted by the drift not yet seen, so that the model learns to follow it."""
        shifts = rng.uniform(-1, 1, (number, 1, len(layout.system.channels)))
        shifts = np.tile(shifts, len(layout.system.parts)) * scaler.wander
        drawn = preparation.draw(flights, layout.window, number, rng) + shifts
        return drawn.clip(0, 1).astype(np.float32)

    device, losses = "cpu", {}
    if name == PCA:
        weights = fit_pca(draw(_PCA_WINDOWS), settings.pca_components, settings.seed)
    else:
        from rotorwatch.systems import network

        held_out = draw(_STOPPING_WINDOWS, stopping or training)
        result = network.train(draw, held_out, settings, "Training the auto-encoder")
        weights, device = result.weights, result.device
        losses = {"training_loss": result.training_loss, "validation_loss": result.validation_loss}
    model = _calibrate(Reconstructor(name, layout, scaler, weights), healthy, roles, settings)
    return Fitted(model, time.perf_counter() - started, device, losses)


def _calibrate(
    made: Reconstructor,
    healthy: Mapping[FlightKey, Segments],
    roles: dict[FlightKey, Role],
    settings: Settings,
) -> SystemModel:
    scores = [made.score(healthy[key]) for key, role in roles.items() if role is Role.CALIBRATION]
    calibration = Distances.joined([score.distances for score in scores])
    return SystemModel(
        made,
        Rule.calibrate(calibration, len(scores), Distances.joined([]), settings),
        roles,
        calibration,
        np.mean([score.squared_errors for score in scores], axis=0),
        sorted({at for flight in healthy.values() for at in frozen_channels(flight)}),
    )


def validate(
    models: Sequence[SystemModel],
    healthy: Sequence[Segments],
    faulty: Sequence[Segments],
    settings: Settings,
) -> list[float]:
    """Each model's balanced accuracy over the windows of flights that none has learned.

    A blind model raises no false alarm, so beside any labelled faults there are planted ones:
    copies of the healthy flights, each with one channel shifted by a part of one model's scale.
    """
    spans = [model.reconstructor.scaler.usual_span for model in models]
    planted = [flight for span in spans for flight in _plant_faults(healthy, span)]

    def flagged(model: SystemModel, flights: Sequence[Segments]) -> float:
        rule = model.recalibrated([], settings).rule
        scores = map(model.reconstructor.score, flights)
        return float(np.mean([rule.flags(score.distances).mean() for score in scores]))

    recalls = [np.mean([flagged(m, group) for group in (planted, faulty) if group]) for m in models]
    return [float(r + 1 - flagged(m, healthy)) / 2 for m, r in zip(models, recalls, strict=True)]


def _plant_faults(healthy: Sequence[Segments], spans: Floats) -> list[Segments]:
    channels = np.eye(spans.shape[1])
    shifts = [size * channel for size, channel in product(_PLANTED_SHIFTS, channels)]
    return [
        tuple(values + shift * span for values, span in zip(flight, spans, strict=True))
        for shift, flight in zip(shifts[: max(_MAX_PLANTED, len(channels))], cycle(healthy))
    ]


def smallest_faults(model: SystemModel, flights: Sequence[Segments]) -> dict[str, float]:
    """The least shift of each channel that is seen every time, up and down, on unseen flights.

    It is infinite where even several times the channel's range is missed.
    """
    made = model.reconstructor
    channels, spans = made.layout.system.channels, made.scaler.usual_span.max(axis=0)
    trials = list(product((1, -1), flights))

    def is_seen(shift: Floats) -> bool:
        for sign, flight in trials:
            windows = made.windows(tuple(v + sign * shift for v in flight))
            windows = windows[:: -(-len(windows) // _WINDOWS)]
            if not model.rule.judge(Distances.between(windows, made.rebuild(windows))).abnormal:
                return False
        return bool(trials)

    return {
        name: _bisect(is_seen, span * unit)
        for name, span, unit in zip(channels, spans, np.eye(len(channels)), strict=True)
    }


def _bisect(is_seen: Callable[[Floats], bool], unit: Floats) -> float:
    at = bisect_left(_SIZES.tolist(), True, key=lambda size: is_seen(size * unit))
    return float(_SIZES[at] * unit.max()) if at < len(_SIZES) else np.inf


def planted_recall(
    smallest: Mapping[str, float], planted: Mapping[str, tuple[float, float]]
) -> float:
    """The share seen of faults in every channel, of sizes spread evenly on a logarithmic scale.

    ``planted`` gives the least and the greatest. Seeing less than the least earns nothing.

    >>> planted_recall({"oil": 4.0, "flow": float("inf")}, {"oil": (1, 16), "flow": (1, 5)})
    0.25
    """
    least, greatest = np.log2(list(planted.values())).T
    seen = np.log2([smallest.get(name, np.inf) for name in planted])
    return float(np.mean(((greatest - seen) / (greatest - least)).clip(0, 1)))


@dataclass(frozen=True)
class Validation:
    """How one model does on flights that it has not learned."""

    smallest_faults: Mapping[str, float]
    planted_recall: float
    healthy: Sequence[bool]
    faulty: Sequence[bool]
    """Which of the healthy flights, and of those labelled faulty, are flagged."""

    @property
    def score(self) -> float:
        """Balanced accuracy. No false alarm in two flights says less than none in fifty."""
        recalls = [self.planted_recall, *([float(np.mean(self.faulty))] if self.faulty else [])]
        # Jeffreys's estimate
        false_alarm_rate = (sum(self.healthy) + 0.5) / (len(self.healthy) + 1)
        return float(np.mean(recalls) + 1 - false_alarm_rate) / 2
