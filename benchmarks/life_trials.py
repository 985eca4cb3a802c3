"""Remaining life on parts that were kept out of training, beside a plain Weibull on age."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.stats import CensoredData, weibull_min

from rotorwatch.core.history import EVENT_COLUMNS, ComponentHistory
from rotorwatch.prognosis.assessment import LifeAssessment
from rotorwatch.prognosis.lives import Life, lives_of
from rotorwatch.prognosis.settings import Settings
from rotorwatch.prognosis.training import train

CUTS = (0.3, 0.5, 0.7, 0.9)
"""Shares of a life at which it is cut."""
_KEYS = ["aircraft", "operation", "timestamp", "component"]


def read_events(path: Path) -> pd.DataFrame:
    events = pd.read_csv(path)
    return events.assign(timestamp=pd.to_datetime(events["timestamp"]).dt.tz_localize(None))


def read_wide(indicators: Path, inbox: Path) -> pd.DataFrame:
    """Long readings with their flight state."""
    readings = pd.read_parquet(indicators).melt(_KEYS, var_name="indicator")
    return readings.merge(pd.read_parquet(inbox / "flight_state"))


def lives_in(readings: pd.DataFrame, events: pd.DataFrame) -> list[Life]:
    (history,) = ComponentHistory.from_frame(readings)
    own = events[events["component"] == history.component]
    return lives_of(replace(history, events=own[list(EVENT_COLUMNS)]))


def bearing_lives(data: Path, component: str) -> list[Life]:
    inbox = data / "bearing-lives" / "inbox"
    readings = read_wide(inbox / "indicators" / f"{component}.parquet", inbox)
    return lives_in(readings, read_events(inbox.parent / "failures.csv"))


def cut(life: Life, share: float) -> Life:
    """As it was known while still in service."""
    size = int(share * len(life.ages))
    rows = life.starts[size]
    return replace(
        life, ending="in_service", operations=life.operations[:size], times=life.times[:size],
        ages=life.ages[:size], values=life.values[:rows], state=life.state[:rows],
        starts=life.starts[:size],
    )  # fmt: skip


def assessed(lives: list[Life]) -> LifeAssessment:
    model = train("part", lives, Settings())
    return LifeAssessment("type", "part", lives, model, model.estimates(lives))


def plain_weibull(lives: Sequence[Life], ages: Sequence[float]) -> pd.DataFrame:
    """SciPy's most likely Weibull: the whole mean and the 90% interval at each age."""
    ends = np.array([life.end for life in lives])
    is_suspended = np.array([not life.has_failed for life in lives])
    data = CensoredData.right_censored(ends, is_suspended)
    law = weibull_min(*weibull_min.fit(data, 2.0, floc=0, scale=ends.mean()))
    return pd.DataFrame(
        {
            "mean_operations": quad(law.sf, age, law.isf(1e-6 * law.sf(age)))[0] / law.sf(age),
            "p05_operations": law.isf(0.95 * law.sf(age)) - age,
            "p95_operations": law.isf(0.05 * law.sf(age)) - age,
        }
        for age in ages
    )


def leave_one_out(lives: list[Life]) -> pd.DataFrame:
    """Each failed life, at each of ``CUTS``, by models trained and chosen on the others."""
    return pd.concat(
        rows
        for life in lives
        for rows in _judged(
            assessed([other for other in lives if other is not life]),
            [(life, share) for share in CUTS],
        )
    )


def few_lives(lives: list[Life], failed: int = 6, draws: int = 6) -> pd.DataFrame:
    """Fleets in which ``failed`` of the lives have ended, and the rest are cut and in service."""
    rng, frames = np.random.default_rng(0), list[pd.DataFrame]()
    for _ in range(draws):
        order = [lives[number] for number in rng.permutation(len(lives))]
        cuts = [(life, float(rng.choice(CUTS))) for life in order[failed:]]
        frames += _judged(assessed(order[:failed] + [cut(*each) for each in cuts]), cuts)
    return pd.concat(frames)


def _judged(fleet: LifeAssessment, cuts: list[tuple[Life, float]]) -> Iterator[pd.DataFrame]:
    parts = [cut(*each) for each in cuts]
    ages = [int(part.ages[-1]) for part in parts]
    known = {
        "left": [life.ages[-1] - age for (life, _), age in zip(cuts, ages, strict=True)],
        "horizon": fleet.model.horizon,
        "chosen": fleet.best,
    }
    newest = fleet.model.estimates(parts).groupby(["model", "life"]).tail(1)
    for name, rows in newest.groupby("model"):
        yield rows.assign(**known)
        if name == fleet.best:
            yield rows.assign(model="chosen", **known)
    yield plain_weibull(fleet.lives, ages).assign(model="plain", **known)


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """For each model: the RMSE against the whole truth and up to the horizon, and the coverage."""
    mean, left, horizon = (trials[name] for name in ("mean_operations", "left", "horizon"))
    figures = pd.DataFrame(
        {
            "rmse": (mean - left) ** 2,
            "rmse_to_horizon": (np.minimum(mean, horizon) - np.minimum(left, horizon)) ** 2,
            "too_long": mean > left,
            "coverage": left.between(trials["p05_operations"], trials["p95_operations"]),
        }
    )
    means = figures.groupby(trials["model"].to_numpy()).mean()
    return means.assign(**{name: means[name] ** 0.5 for name in ("rmse", "rmse_to_horizon")})
