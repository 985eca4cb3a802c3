"""The time of one decision among three faults on a 20 s window, against a statsmodels loop."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.tsatools import lagmat

from benchmarks.rotors_simulated import FAULTS, fitted, training_flights
from benchmarks.timing import cpu_seconds
from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.rotors.motion import known_faults
from rotorwatch.rotors.motion.windows import centred, cut, residuals, whiteness, whole_windows
from rotorwatch.rotors.scorer import Scorer
from rotorwatch.rotors.settings import ATTITUDE
from rotorwatch.signals.autoregression import Autoregression

_LENGTH, _LAGS = 2000, 50


def report(cache: Path | None) -> None:
    flown = training_flights(cache)
    model, example = fitted(flown[::5], 20), flown[-1]
    values, windows = np.vstack([example.steady, flown[-2].steady]), model.windows
    ends = whole_windows(values, windows, model.settings.max_order)
    baselines = [model.states[fault].hypotheses["vector"].models[0] for fault in FAULTS]

    def vectorised() -> Floats:
        errors = (centred(cut(residuals(each, values), ends, _LENGTH)) for each in baselines)
        return np.stack([whiteness(each, _LAGS) for each in errors], axis=1)

    np.testing.assert_allclose(vectorised(), _loop(baselines, values, ends), rtol=1e-6)
    odds, samples = model.settings.decisive_odds, example.frame[list(ATTITUDE)].to_numpy()

    def live() -> None:
        scorer = Scorer(model)
        for second in np.split(samples, 60):
            scorer.push(second)

    timings = {
        "statsmodels loop, VAR whiteness": cpu_seconds(lambda: _loop(baselines, values, ends)),
        "the same statistics, ours": cpu_seconds(vectorised),
        "likelihood, with the unknown-fault check": cpu_seconds(
            lambda: known_faults.by_likelihood(model.states, values, ends, windows, odds)
        ),
    }
    print("\nCPU time for each decision")
    for title, seconds in timings.items():
        ratio = seconds / next(iter(timings.values()))
        print(f"{title:44}{1000 * seconds / len(ends):7.2f} ms  {ratio:.3f} of the loop")
    print(f"Live, every test and all nine methods: {1000 * cpu_seconds(live) / 60:.1f} ms a second")


def _loop(models: Sequence[Autoregression], values: Floats, ends: Ints) -> Floats:
    found = np.empty((len(ends), len(models), values.shape[1]))
    for row, end in enumerate(ends):
        for column, model in enumerate(models):
            window = values[end - _LENGTH - model.order : end]
            past, present = lagmat(window, model.order, trim="both", original="sep")
            errors = present - past @ np.hstack(list(model.coefficients)).T - model.intercept
            found[row, column] = [
                acorr_ljungbox(each, lags=[_LAGS])["lb_stat"].iloc[0] for each in errors.T
            ]
    return found
