"""A trained model of one system: it rebuilds flights, scores them and gives verdicts.

There are two ways to rebuild scaled windows, each from plain arrays of weights.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.core.model_state import ModelState
from rotorwatch.core.recording import Recording
from rotorwatch.core.text.wording import listing
from rotorwatch.systems.declaration import System
from rotorwatch.systems.preparation import (
    Layout,
    Scaler,
    Segments,
    Status,
    Unusable,
    cut,
    frozen_channels,
    rejoin,
)
from rotorwatch.systems.rule import Distances, FlightVerdict, Rule
from rotorwatch.systems.selection import FlightKey, Role
from rotorwatch.systems.settings import Settings

LSTM_AE, PCA, REGRESSION = "lstm_ae", "pca", "regression"
MODELS = (LSTM_AE, PCA)
"""Those that rebuild windows."""
TITLES = {REGRESSION: "regression", LSTM_AE: "auto-encoder", PCA: "PCA baseline"}


MAX_CAUSES = 4
_MIN_CAUSE_SHARE = 0.05


def fit_pca(windows: Floats, components: int, seed: int) -> dict[str, Floats]:
    """The principal axes of whole windows, each taken as one vector."""
    from sklearn.utils.extmath import randomized_svd

    rows = windows.reshape(len(windows), -1)
    mean = rows.mean(axis=0)
    # With every axis kept, every window would be rebuilt exactly.
    kept = min(components, min(rows.shape) - 1)
    return {"mean": mean, "axes": randomized_svd(rows - mean, kept, random_state=seed)[2]}


def project(weights: Mapping[str, Floats], windows: Floats) -> Floats:
    """What the axes of ``fit_pca`` keep of each window."""
    mean, axes = weights["mean"], weights["axes"]
    rows = windows.reshape(len(windows), -1) - mean
    return np.reshape(rows @ axes.T @ axes + mean, windows.shape)


@dataclass(frozen=True)
class Score:
    """How one flight differs from its reconstruction, before any threshold is applied."""

    distances: Distances
    squared_errors: Floats
    """Each column's mean, scaled."""
    offsets: Floats
    """Each column's mean reading minus reconstruction, scaled."""
    frozen: list[int]


@dataclass(frozen=True)
class Cause:
    channel: str
    phase: str
    share: float
    """Of the flight's squared error beyond that of healthy flights."""
    difference: float
    """Mean reading minus reconstruction, in the channel's own units."""
    behaviour: str
    """``low`` or ``high``; or ``erratic`` when the errors mostly cancel."""


@dataclass(frozen=True, eq=False)
class Reconstructor:
    """What training makes. It turns flights into scores, and knows no thresholds."""

    name: str
    layout: Layout
    scaler: Scaler
    weights: dict[str, Floats]

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.layout).encode())
        for array in (self.scaler.centre, self.scaler.span, *self.weights.values()):
            digest.update(np.ascontiguousarray(array).tobytes())
        return digest.hexdigest()[:16]

    @cached_property
    def _rebuild(self) -> Callable[[Floats], Floats]:
        if self.name == PCA:
            return partial(project, self.weights)
        from rotorwatch.systems import network

        return partial(network.reconstruct, network.load(self.weights))

    def rebuild(self, windows: Floats) -> Floats:
        """Scaled windows are held to [0, 1], so a wild channel cannot spoil the others' result."""
        return self._rebuild(windows.clip(0, 1))

    def windows(self, flight: Segments) -> Floats:
        return cut(self.scaler.scale(flight), self.layout.window)

    def score(self, flight: Segments) -> Score:
        windows = self.windows(flight)
        rebuilt = self.rebuild(windows)
        errors = (windows - rebuilt).reshape(-1, windows.shape[2])
        squared = np.einsum("nk,nk->k", errors, errors).astype(float) / len(errors)
        offsets = errors.mean(axis=0).astype(float)
        return Score(Distances.between(windows, rebuilt), squared, offsets, frozen_channels(flight))

    def reconstruct(self, flight: Segments) -> Segments:
        """What the model makes of each reading, in the channels' own units."""
        return self.scaler.unscale(rejoin(self.rebuild(self.windows(flight)), flight))


@dataclass(frozen=True, eq=False)
class SystemModel:
    reconstructor: Reconstructor
    rule: Rule
    roles: dict[FlightKey, Role]
    calibration: Distances
    """Kept, so that thresholds can follow the settings and the labels without retraining."""
    usual_errors: Floats
    """Each column's mean squared error on the calibration flights."""
    steady_channels: list[int]
    """Those that held one value through some healthy flight, and so may do so again."""

    def recalibrated(self, faulty: Sequence[Score], settings: Settings) -> Self:
        flights = sum(role is Role.CALIBRATION for role in self.roles.values())
        faults = Distances.joined([score.distances for score in faulty])
        return replace(self, rule=Rule.calibrate(self.calibration, flights, faults, settings))

    def judge(self, score: Score) -> FlightVerdict | Unusable:
        channels = self.reconstructor.layout.system.channels
        frozen = [channels[at] for at in score.frozen if at not in self.steady_channels]
        return unless_frozen(self.rule.judge(score.distances), frozen)

    def causes(self, score: Score) -> list[Cause]:
        """The channels and phases that differ most from healthy flights, the largest first."""
        excess = np.maximum(score.squared_errors - self.usual_errors, 0)
        shares = excess / max(excess.sum(), 1e-300)
        channels, phases = zip(*self.reconstructor.layout.system.columns, strict=True)
        differences = score.offsets * self.reconstructor.scaler.usual_span.ravel()
        is_level = np.abs(score.offsets) >= np.sqrt(score.squared_errors) / 2
        behaviours = np.where(
            is_level, np.where(differences < 0, "low", "high"), "erratic"
        ).tolist()
        return [
            Cause(
                channels[at], phases[at], float(shares[at]), float(differences[at]), behaviours[at]
            )
            for rank, at in enumerate(np.argsort(-shares, kind="stable")[:MAX_CAUSES])
            if rank == 0 or shares[at] >= _MIN_CAUSE_SHARE
        ]

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """One row for each flight in a table of recordings, as ``flights/`` would hold it."""

        def judge(recording: Recording) -> FlightVerdict | Unusable:
            flight = self.reconstructor.layout.prepare(recording)
            if isinstance(flight, Unusable):
                return flight
            return self.judge(self.reconstructor.score(flight))

        return predict_flights(frame, judge)

    def state(self) -> ModelState:
        made = self.reconstructor
        description = {
            "name": made.name,
            "system": made.layout.system.model_dump(),
            "window": made.layout.window,
            "recombination": made.layout.recombination,
            "rule": asdict(self.rule),
            "roles": [[*key, role.value] for key, role in self.roles.items()],
            "steady_channels": self.steady_channels,
        }
        arrays = {f"weights.{name}": values for name, values in made.weights.items()}
        arrays |= asdict(made.scaler)
        arrays |= {"calibration": self.calibration.stacked(), "usual_errors": self.usual_errors}
        return ModelState(description, arrays)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        saved, arrays = state.description, state.arrays
        layout = Layout(System(**saved["system"]), saved["window"], saved["recombination"])
        weights = {
            name.removeprefix("weights."): values
            for name, values in arrays.items()
            if name.startswith("weights.")
        }
        scaler = Scaler(arrays["centre"], arrays["span"], arrays["wander"])
        return cls(
            Reconstructor(saved["name"], layout, scaler, weights),
            Rule(**saved["rule"]),
            {(aircraft, flight): Role(role) for aircraft, flight, role in saved["roles"]},
            Distances(*arrays["calibration"]),
            arrays["usual_errors"],
            saved["steady_channels"],
        )


def unless_frozen(verdict: FlightVerdict, frozen: Sequence[str]) -> FlightVerdict | Unusable:
    """A frozen sensor may be just what the model expects, so its flight is never called normal."""
    if frozen and not verdict.abnormal:
        return Unusable(Status.FROZEN_CHANNEL, f"{listing(frozen)} held one value throughout")
    return verdict


def predict_flights(
    frame: pd.DataFrame, judge: Callable[[Recording], FlightVerdict | Unusable]
) -> pd.DataFrame:
    keys = [name for name in ("aircraft", "flight") if name in frame]
    groups = frame.groupby(keys, sort=False, dropna=False) if keys else [((), frame)]
    return pd.DataFrame(
        dict(zip(keys, names, strict=True)) | verdict_columns(judge(Recording.from_frame(readings)))
        for names, readings in groups
    )


def verdict_columns(result: FlightVerdict | Unusable) -> dict[str, Any]:
    """The same columns either way: a flight with no verdict has a status, and no figures."""
    if isinstance(result, FlightVerdict):
        return asdict(result) | {"status": Status.OK.value, "detail": None}
    figures = dict.fromkeys(FlightVerdict.__dataclass_fields__)
    return figures | {"status": result.status.value, "detail": result.detail}
