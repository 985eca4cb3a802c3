"""The paper's three methods for one series, in plain pandas and scikit-learn.

It is the yardstick for speed, and the tests' independent check of the answers.
"""

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler


def mean_plus_3_sd(values: pd.Series) -> float:
    return float(values.mean() + 3 * values.std())


def baseline(values: pd.Series, trimming: float = 97.5) -> float:
    is_kept = (values <= mean_plus_3_sd(values)) & (values <= values.quantile(trimming / 100))
    return mean_plus_3_sd(values[is_kept])


def judge_series(
    series: pd.DataFrame,
    state: pd.DataFrame,
    nominal_rows: np.ndarray,
    *,
    pca_cutoff: float = 97.5,
    trimming: float = 97.5,
    alpha: float = 0.5,
) -> pd.DataFrame:
    """Each operation's value, and each method's threshold and alarm.

    ``series`` has aircraft, operation and value, in time order; ``state`` has the same rows.
    The nominal rows are given, because they are a random draw.
    """
    values = series["value"]
    scaler = StandardScaler().fit(state.iloc[nominal_rows])
    standard = scaler.transform(state)
    shares = PCA().fit(standard[nominal_rows]).explained_variance_ratio_.cumsum()
    kept = min(int((shares < 0.95).sum()) + 1, state.shape[1] - 1)
    pca = PCA(kept, svd_solver="full").fit(standard[nominal_rows])
    error = ((standard - pca.inverse_transform(pca.transform(standard))) ** 2).mean(axis=1)
    cutoff = np.percentile(error[nominal_rows], pca_cutoff)
    threshold = mean_plus_3_sd(values[(values <= baseline(values, trimming)) | (error > cutoff)])

    by_operation = series.assign(error=error).groupby(["aircraft", "operation"], sort=False)
    operations = by_operation[["value", "error"]].max()
    weight = alpha * np.tanh(((operations["error"] - cutoff) / cutoff).clip(lower=0))
    smoothed = weight.groupby("aircraft", sort=False).transform(
        lambda own: own.rolling(5, center=True, min_periods=1, win_type="gaussian").mean(std=1)
    )
    thresholds = {
        "zscore": mean_plus_3_sd(values[values <= mean_plus_3_sd(values)]),
        "density": mean_plus_3_sd(values[values <= values.quantile(trimming / 100)]),
        "flight_state": threshold + abs(threshold) * smoothed,
    }
    for method, limit in thresholds.items():
        operations[method] = limit
        operations[f"{method}_alarm"] = operations["value"] > limit
    return operations
