"""Intervals against SciPy's and against simulation, and how settings are compared and ranked."""

import datetime as dt

import numpy as np
import pytest
from scipy import stats

from rotorwatch.backtest import intervals, presentation
from rotorwatch.backtest.comparison import Comparison, ranks_of
from rotorwatch.backtest.results import PlantedFault, RecordedFault, ReplayedAlert, Scores

START = dt.datetime(2026, 1, 1)


@pytest.mark.parametrize(("hits", "trials"), [(0, 4), (3, 7), (12, 12)])
def test_a_share_has_the_exact_binomial_interval(hits, trials):
    exact = stats.binomtest(hits, trials).proportion_ci()
    assert intervals.share_of(hits, trials)[1:] == pytest.approx(exact)


def test_a_count_has_the_poisson_means_that_just_allow_it():
    _, low, high = intervals.count_of(4)
    assert [stats.poisson.sf(3, low), stats.poisson.cdf(4, high)] == pytest.approx([0.025] * 2)


@pytest.mark.parametrize("size", [6, 9, 30])
def test_a_median_has_scipys_interval(size):
    values = np.random.default_rng(size).exponential(size=size).tolist()
    assert intervals.median_of(values)[1:] == tuple(
        stats.quantile_test(values).confidence_interval()
    )


def test_a_rate_of_alarms_that_come_in_runs_is_still_covered():
    rng = np.random.default_rng(0)
    hits = rng.binomial(300, rng.beta(2, 18, (300, 10)))
    pooled = [intervals.pooled_share((each, 300) for each in fleet) for fleet in hits]
    naive = [intervals.share_of(fleet.sum(), 3000) for fleet in hits]
    assert 0.92 < np.mean([each.low < 0.1 < each.high for each in pooled]) < 0.99
    assert np.mean([each.low < 0.1 < each.high for each in naive]) < 0.6


def alert(aircraft, raised, verdict="false", red=None):
    seen = START + dt.timedelta(raised)
    return ReplayedAlert(
        aircraft=aircraft, subject="gear", unit="gear", cause="component", analyses="thresholds",
        level="amber", raised_on=seen.date(), red_on=red and (START + dt.timedelta(red)).date(),
        ended_on=None, ended=None, first_seen=seen, last_seen=seen + dt.timedelta(10),
        verdict=verdict, reason="",
    )  # fmt: skip


def scores(leads=(), planted=0, false=0):
    place = {"component": "gear"}
    return Scores(
        alerts=[alert(f"F{at}", 0) for at in range(false)],
        faults=[
            RecordedFault(aircraft=f"A{at}", found_at=START, lead_operations=lead, **place)
            for at, lead in enumerate(leads)
        ],
        planted=[
            PlantedFault(
                number=at,
                aircraft="A",
                onset=START,
                shape="step",
                sigmas=3,
                is_found=at < planted,
                **place,
            )
            for at in range(20)
        ],
    )


def test_alerts_are_paired_as_gained_lost_earlier_and_later():
    old = [alert("A", 5), alert("B", 5), alert("C", 5), alert("D", 5), alert("E", 5, red=9)]
    new = [alert("A", 5), alert("B", 3), alert("C", 8), alert("D", 50), alert("E", 5, red=7)]
    changed = Comparison(Scores(alerts=old), Scores(alerts=new)).changed
    assert [(pair.alert.aircraft, pair.change) for pair in changed] == [
        ("D", "lost"), ("C", "later"), ("D", "gained"), ("B", "earlier"), ("E", "red earlier"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("faults", "verdict"), [(5, "within chance"), (6, "better, beyond chance")]
)
def test_it_takes_six_faults_to_be_beyond_chance(faults, verdict):
    comparison = Comparison(scores([None] * faults), scores([9] * faults, false=7))
    assert comparison.differences["faults_alerted"].verdict == verdict
    assert "it is worse in false alerts" in presentation.headline(comparison)


def test_finding_faults_ranks_before_silence_and_a_lucky_find_does_not_excuse_noise():
    blind, dull, good, noisy = (
        scores(planted=n, false=f) for n, f in [(0, 0), (4, 0), (15, 2), (16, 40)]
    )
    assert ranks_of([blind, dull, good, noisy]) == [None, 3, 1, 2]
    assert ranks_of([scores([None], planted=20), scores([3], false=9)]) == [2, 1]
