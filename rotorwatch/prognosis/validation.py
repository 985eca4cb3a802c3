"""How each model did on the failed lives that it was not trained on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rotorwatch.prognosis.lives import Life

MIN_LIVES_TO_CHOOSE = 3


def score(estimates: pd.DataFrame, remaining: np.ndarray, horizon: int) -> dict[str, float]:
    """RMSE and the interval's coverage and width, with truth and estimate capped alike."""
    mean, low, high = (
        estimates[f"{name}_operations"].to_numpy().clip(max=horizon)
        for name in ("mean", "p05", "p95")
    )
    truth = remaining.clip(max=horizon)
    return {
        "rmse": float(np.sqrt(np.mean((mean - truth) ** 2))),
        "coverage": float(np.mean((low <= truth) & (truth <= high))),
        "interval_width": float(np.mean(high - low)),
    }


def validate(estimates: pd.DataFrame, lives: Sequence[Life], horizon: int) -> pd.DataFrame:
    """A row for each model, over every operation of every failed life; NaN where there is none."""
    last_ages = np.array([life.ages[-1] if life.has_failed else np.nan for life in lives])
    remaining = last_ages[estimates["life"]] - estimates["age_operations"].to_numpy()
    rows = {}
    for name, places in estimates.groupby("model").indices.items():
        known = places[np.isfinite(remaining[places])]
        scores = score(estimates.iloc[known], remaining[known], horizon) if len(known) else {}
        rows[name] = {"validation_lives": estimates["life"].iloc[known].nunique()} | scores
    order = [name for name in ("hsmm", "hmm", "learned") if name in rows]
    columns = ["validation_lives", "rmse", "coverage", "interval_width"]
    return pd.DataFrame([rows[name] for name in order], index=order, columns=columns)


def best_model(scores: pd.DataFrame) -> str:
    """The lowest RMSE; ``hsmm`` until there are enough failures to tell."""
    judged = scores[scores["validation_lives"] >= MIN_LIVES_TO_CHOOSE]
    return str(judged["rmse"].idxmin()) if len(judged) else "hsmm"
