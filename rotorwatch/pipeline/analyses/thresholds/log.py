"""Logs one threshold method to MLflow."""

import numpy as np
import pandas as pd

from rotorwatch.pipeline.context import Context
from rotorwatch.thresholds.methods import METHODS
from rotorwatch.thresholds.metrics import COUNTS, SCORING_SETTINGS, with_rates
from rotorwatch.thresholds.model import ThresholdModel
from rotorwatch.thresholds.presentation import WHY_ABSENT, iac_against_bar, unjudged
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Status
from rotorwatch.tracking.tracked_run import TrackedRun

_MAX_INDICATOR_METRICS = 50


def log_method(
    context: Context,
    model: ThresholdModel,
    series: pd.DataFrame,
    faults: pd.DataFrame,
    scores: dict[str, float],
    tags: dict[str, str],
) -> str | None:
    by_indicator = with_rates(series.groupby("indicator")[COUNTS].sum())
    settings = context.settings.of(Settings)
    # A pinned model has the settings that it was fitted with.
    used = next((fitted.settings for fitted in model.components.values()), settings)
    params = used.model_dump(mode="json", include=set(METHODS[model.method].setting_names))
    params |= settings.model_dump(include=SCORING_SETTINGS)
    indicator_scores = {
        f"{rate}.{indicator}": value
        for rate in ("iac", "bar")
        for indicator, value in by_indicator[rate].head(_MAX_INDICATOR_METRICS).items()
        if np.isfinite(value)
    }
    is_judged = (series["status"] == Status.OK).any()
    charts = {}
    if is_judged:
        charts["iac_against_bar"] = iac_against_bar("Each indicator", {model.method: series})
    return context.track(
        TrackedRun(
            model.method,
            params={"method": model.method} | _flattened(params),
            metrics=scores | indicator_scores,
            why_absent=WHY_ABSENT if is_judged else dict.fromkeys(scores, unjudged(series)),
            tags=tags,
            tables={
                "series": series.drop(columns="position"),
                "indicators": by_indicator.reset_index(),
                "faults": faults,
            },
            charts=charts,
        )
    )


def _flattened(params: dict[str, object]) -> dict[str, object]:
    """A column for each nested setting, so that the compare view can tell runs apart."""
    flat: dict[str, object] = {}
    for name, value in params.items():
        is_section = isinstance(value, dict) and 0 < len(value) <= 40
        items = value.items() if isinstance(value, dict) and is_section else [("", value)]
        flat |= {f"{name}.{key}".rstrip("."): item for key, item in items}
    return flat
