"""The in-memory replay, against nights that are each judged in full."""

from dataclasses import replace

import numpy as np
import pytest

from rotorwatch.backtest import replay as engine
from rotorwatch.backtest.nights import Cutter, Nights
from rotorwatch.backtest.replay import Plan, replay, replay_components
from rotorwatch.thresholds.settings import Settings
from tests.conditioned.fleets import DAY, START, healthy, history


def fleet(**layout):
    """Simulated. A000 steps for good, A001 grows until it is replaced, and A002 has a spell.

    A003 has one wild reading, and A004 a spell that comes back.
    """
    values, state = healthy(aircraft=8, operations=200)
    values = np.dstack([values, healthy(seed=0, aircraft=8, operations=200, kind="skewed")[0]])
    values[0, 163:] *= 6
    values[1, 140:185] *= np.geomspace(1, 12, 45)[:, None]
    values[2, 135:150] *= 2.2
    values[3, 128] *= 9
    values[4, np.r_[124:130, 150:156]] *= 2.2
    return history(values, state, replacements=[(1, 185)], **layout)


def nights(first=120, last=199, every=25):
    days = np.arange(first, last + 1)
    return Nights(START + first * DAY, START + (days + 1) * DAY, (days - first) % every == 0)


def days(told):
    def day(time):
        return time and int((np.datetime64(time) - START) // DAY)

    return sorted(
        (each.first.aircraft, day(each.raised_at), day(each.red_at), day(each.ended_at))
        for each in told
    )


def test_one_pass_between_refits_tells_what_judging_every_night_tells(monkeypatch):
    whole, judged, evidence = fleet(), [], Plan.evidence

    def counted(plan, model, history):
        judged.append(history.values.size)
        return evidence(plan, model, history)

    monkeypatch.setattr(Plan, "evidence", counted)
    quick, work = days(replay([whole], nights())), sum(judged)
    judged.clear()
    monkeypatch.setattr(engine, "_ONE_PASS_METHOD", None)
    assert quick == days(replay([whole], nights()))
    assert work < sum(judged) / 3
    by_aircraft = {name: rest for name, *rest in quick}
    assert 163 <= by_aircraft["A000"][0] <= by_aircraft["A000"][1] < 175
    raised, red, ended = by_aircraft["A001"]
    assert 140 < raised <= red < ended == 184
    assert by_aircraft["A003"] == [128, None, 129]
    assert 135 <= by_aircraft["A002"][0] < 150 < by_aircraft["A002"][2]


@pytest.mark.parametrize(("method", "every"), [("conditioned", 25), ("flight_state", 25)])
def test_later_data_changes_no_earlier_day(method, every):
    whole, settings, cut = fleet(), Settings(alert_method=method), 166
    is_later = whole.acquisitions.times >= START + (cut + 1) * DAY
    noise = np.random.default_rng(1).uniform(0.2, 9, whole.values.shape)
    other = replace(
        whole,
        indicators=(*whole.indicators, "fitted later"),
        values=np.c_[
            np.where(is_later[:, None], whole.values * noise, whole.values),
            np.where(
                is_later & (whole.acquisitions.times > START + 172 * DAY), noise[:, 0], np.nan
            ),
        ],
    )
    schedule = nights(last=176, every=every)

    def early(history):
        told = days(replay([history], schedule, settings=settings))
        return [
            (name, *(day if day and day <= cut else None for day in own))
            for name, *own in told
            if own[0] <= cut
        ], told

    (before, every_alert), (after, changed) = early(whole), early(other)
    assert before == after
    assert len(before) >= 2
    assert every_alert != changed


def test_each_operation_keeps_the_verdict_of_the_night_that_first_had_it():
    whole, plan = fleet(), Plan(nights(every=1), Settings(alert_method="zscore"))
    (replayed,) = replay_components(plan, [whole])
    values, expected = whole.values.reshape(8, 200, 2), np.zeros((8, 200, 2), bool)
    for day, column in np.ndindex(80, 2):
        known = values[:, : 121 + day, column].ravel()
        known = known[known <= known.mean() + 3 * known.std(ddof=1)]
        limit = known.mean() + 3 * known.std(ddof=1)
        expected[:, 120 + day, column] = values[:, 120 + day, column] > limit
    assert expected.any()
    assert (replayed.alarms.reshape(8, 200, 2) == expected).all()
    assert (replayed.is_judged.reshape(8, 200, 2).all(axis=(0, 2)) == (np.arange(200) >= 120)).all()


def test_a_night_knows_half_an_operation_and_no_record_made_later():
    values, state = healthy(aircraft=2, operations=40)
    whole = history(values, state, acquisitions=4, replacements=[(0, 3), (1, 4)])
    recorded = np.array([START + 2 * DAY, START + 9 * DAY])
    known = Cutter().before(whole, START + 5 * DAY + np.timedelta64(15, "m"), recorded).history
    assert known.values[:, 0].tolist() == values[:, :22].ravel().tolist()
    assert len(known.acquisitions.starts) == 12
    assert known.events["aircraft"].tolist() == ["A000"]


def test_a_large_fleet_is_refitted_as_it_grows():
    settings = Settings(refit_nightly_below=100, refit_growth=0.1)
    values = [80, 90, 100, 105, 110, 111, 120, 123]
    schedule = Nights.as_scheduled(START, START + np.arange(1, 9) * DAY, values, settings)
    assert np.flatnonzero(schedule.is_refit).tolist() == [0, 1, 2, 5, 7]
