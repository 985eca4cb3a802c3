"""The principal components of ordinary flight, and how far a flight state lies from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from rotorwatch.core.arrays import Floats

_FILLING_ROUNDS = 20
_BLOCK_ROWS = 1024


@dataclass(frozen=True)
class NominalSpace:
    parameters: tuple[str, ...]
    mean: Floats
    scale: Floats
    components: Floats
    """Orthonormal rows, shape (kept, parameters)."""

    @classmethod
    def fit(
        cls, state: Floats, parameters: Sequence[str], explained_variance: float
    ) -> Self | None:
        """Standardise and fit, without parameters that are constant or mostly missing.

        ``None`` when no parameter is left.
        """
        is_used = np.isnan(state).mean(axis=0) <= 0.5
        is_used[is_used] = np.nanmax(state[:, is_used], axis=0) > np.nanmin(
            state[:, is_used], axis=0
        )
        if not is_used.any():
            return None
        state = state[:, is_used]
        mean, scale = np.nanmean(state, axis=0), np.nanstd(state, axis=0)
        _, singular, axes = np.linalg.svd(
            np.nan_to_num((state - mean) / scale), full_matrices=False
        )
        share = np.cumsum(singular**2) / np.sum(singular**2)
        # With every component kept, the reconstruction error would be zero everywhere.
        kept = min(int(np.searchsorted(share, explained_variance)) + 1, state.shape[1] - 1)
        return cls(
            tuple(np.array(list(parameters), dtype=object)[is_used]), mean, scale, axes[:kept]
        )

    def reconstruction_error(self, state: Floats, parameters: Sequence[str]) -> Floats:
        """The mean squared error of each row; NaN where over half the parameters are missing."""
        if tuple(parameters) != self.parameters:
            position = {name: at for at, name in enumerate(parameters)}
            padded = np.column_stack([state, np.full(len(state), np.nan)])
            state = padded[:, [position.get(name, -1) for name in self.parameters]]
        errors = np.empty(len(state))
        # Blocks that fit in the processor's cache make this about three times quicker.
        for start in range(0, len(state), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            errors[rows] = self._error_of_complete(state[rows])
        incomplete = np.flatnonzero(np.isnan(errors))
        incomplete = incomplete[np.isnan(state[incomplete]).mean(axis=1) <= 0.5]
        errors[incomplete] = self._error_with_gaps(state[incomplete])
        return errors

    def _error_of_complete(self, state: Floats) -> Floats:
        centred = state - self.mean
        scores = centred @ (self.components / self.scale).T
        lost = np.square(centred, out=centred) @ self.scale**-2.0
        lost -= np.einsum("ij,ij->i", scores, scores)
        return np.maximum(lost, 0) / len(self.parameters)

    def _error_with_gaps(self, state: Floats) -> Floats:
        """A gap is filled from the other parameters, so that it does not look like a manoeuvre."""
        is_missing = np.isnan(state)
        standard = np.nan_to_num((state - self.mean) / self.scale)
        for _ in range(_FILLING_ROUNDS):
            reconstruction = standard @ self.components.T @ self.components
            standard[is_missing] = reconstruction[is_missing]
        return ((standard - reconstruction) ** 2).sum(axis=1) / (~is_missing).sum(axis=1)
