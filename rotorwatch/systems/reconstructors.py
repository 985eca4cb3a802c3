"""The two ways to rebuild scaled windows from plain arrays of weights."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from rotorwatch.core.arrays import Floats

LSTM_AE, PCA, REGRESSION = "lstm_ae", "pca", "regression"
MODELS = (LSTM_AE, PCA)
"""Those that rebuild windows."""
TITLES = {REGRESSION: "regression", LSTM_AE: "auto-encoder", PCA: "PCA baseline"}

Reconstruct = Callable[[Floats], Floats]


def reconstructor(name: str, weights: Mapping[str, Floats]) -> Reconstruct:
    """Input is held to [0, 1], so a wild channel cannot spoil the reconstruction of the others."""
    rebuild: Reconstruct = (
        partial(_project, weights["mean"], weights["axes"]) if name == PCA else _lstm(weights)
    )
    return partial(_clipped, rebuild)


def _clipped(rebuild: Reconstruct, windows: Floats) -> Floats:
    return rebuild(windows.clip(0, 1))


def fit_pca(windows: Floats, components: int, seed: int) -> dict[str, Floats]:
    """The principal axes of whole windows, each taken as one vector."""
    from sklearn.utils.extmath import randomized_svd

    rows = windows.reshape(len(windows), -1)
    mean = rows.mean(axis=0)
    # With every axis kept, every window would be rebuilt exactly.
    kept = min(components, min(rows.shape) - 1)
    return {"mean": mean, "axes": randomized_svd(rows - mean, kept, random_state=seed)[2]}


def _lstm(weights: Mapping[str, Floats]) -> Reconstruct:
    from rotorwatch.systems import network

    return partial(network.reconstruct, network.load(weights))


def _project(mean: Floats, axes: Floats, windows: Floats) -> Floats:
    rows = windows.reshape(len(windows), -1) - mean
    return np.reshape(rows @ axes.T @ axes + mean, windows.shape)
