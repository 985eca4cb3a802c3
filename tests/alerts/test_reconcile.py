import datetime as dt

from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.alerts.alert import Decision
from rotorwatch.alerts.episodes import Sourced, gather
from rotorwatch.alerts.reconcile import Reconciler
from rotorwatch.core.outcome import Finding
from rotorwatch.settings.sections import AlertSettings


def day(number):
    return dt.datetime(2024, 1, 1) + dt.timedelta(days=number)


def found(first, last, analysis="thresholds", **changes):
    fields = {
        "aircraft": "A",
        "subject": "gear",
        "level": "amber",
        "reason": analysis,
        "advice": "",
    }
    return Sourced(
        analysis, Finding(first_seen=day(first), last_seen=day(last), **fields | changes)
    )


def night(stored, *findings, today=100, decisions=None):
    reconciler = Reconciler("run", day(today), decisions or {}, AlertSettings())
    return reconciler.reconcile(stored, gather(findings))


def brief(alerts):
    return [(alert.id, alert.level, alert.ended) for alert in alerts]


def test_one_alert_spans_analyses_but_not_causes_subjects_or_episodes():
    alerts = night(
        [],
        found(1, 5, ended="maintained"),
        found(20, 30),
        found(31, 31, "prognosis", level="red", subject="GEAR"),
        found(25, 30, cause="sensor"),
        found(26, 30, subject="shaft"),
    )
    assert brief(alerts) == [
        (1, "amber", "maintained"), (2, "red", None), (3, "amber", None), (4, "amber", None),
    ]  # fmt: skip
    assert (alerts[1].first_seen, alerts[1].reason) == (day(20), "prognosis thresholds")


def test_the_readings_of_one_indicator_are_told_once():
    (alert,) = night(
        [],
        found(20, 30, reason="Fe has risen.", indicators=["Fe"], severity=3),
        found(20, 30, reason="Fe reached 13.", indicators=["Fe"], severity=2),
        found(20, 30, reason="Cu has risen.", indicators=["Cu"], severity=1.5),
    )
    assert alert.reason == "Fe has risen. Cu has risen."


def test_single_events_stay_apart():
    events = [found(number, number, is_single_event=True) for number in (1, 2)]
    assert len(night([], *events)) == 2
    assert brief(night(night([], events[0]), events[1])) == [
        (1, "amber", "withdrawn"),
        (2, "amber", None),
    ]


def test_an_id_survives_growth_a_shift_and_a_split():
    stored = night([], found(10, 20))
    for findings in ([found(8, 25)], [found(27, 30)]):
        stored = night(stored, *findings)
        assert brief(stored) == [(1, "amber", None)]
    stored = night(stored, found(27, 28, ended="cleared"), found(30, 35))
    assert brief(stored) == [(1, "amber", None), (2, "amber", "cleared")]
    assert brief(night(stored, found(27, 40))) == [(1, "amber", None), (2, "amber", "merged")]


def test_trouble_after_maintenance_is_a_new_alert():
    stored = night(night([], found(10, 20)), found(10, 21, ended="maintained"), found(23, 25))
    assert brief(stored) == [(1, "amber", "maintained"), (2, "amber", None)]


def test_a_decision_stands_until_the_alert_worsens_and_then_stays_overruled():
    stored = night([], found(10, 20, severity=2))
    decisions = {1: Decision(sequence=7, level="amber", severity=2, state="watching")}

    def overruled(alerts, **changes):
        return night(alerts, found(10, 25, **changes), decisions=decisions)

    assert overruled(stored, severity=2.9)[0].overruled_decision == 0
    assert overruled(stored, severity=2, level="red")[0].overruled_decision == 7
    worse = overruled(stored, severity=3.1)
    assert (worse[0].overruled_decision, worse[0].worsened_at) == (7, day(100))
    assert overruled(worse, severity=2)[0].overruled_decision == 7


def needs_decision(alert):
    return alert.is_live and (alert.was_red or alert.is_put_back)


def test_a_red_alert_that_goes_quiet_needs_a_decision_unless_it_was_repaired_or_is_old():
    red = night([], found(90, 95, level="red"))
    assert needs_decision(night(red)[0])
    assert needs_decision(night(red, found(90, 95, level="red", ended="cleared"))[0])
    assert not needs_decision(night(red, found(90, 95, level="red", ended="maintained"))[0])
    assert needs_decision(night([], found(90, 95, level="red", ended="cleared"))[0])
    assert not needs_decision(night([], found(10, 15, level="red", ended="cleared"))[0])


NIGHTS = st.lists(
    st.lists(st.tuples(st.integers(0, 50), st.integers(0, 10), st.booleans()), max_size=4),
    max_size=5,
)


@given(NIGHTS)
def test_ids_are_never_lost_or_reused_and_reprocessing_changes_nothing(nights):
    stored = []
    for spans in nights:
        findings = [found(a, a + n, ended="cleared" if over else None) for a, n, over in spans]
        before, stored = len(stored), night(stored, *findings)
        assert [alert.id for alert in stored] == list(range(1, max(len(stored), before) + 1))
        assert sum(alert.ended is None for alert in stored) == any(not s[2] for s in spans)
        assert brief(night(stored, *findings)) == brief(stored)


def test_an_alert_that_has_cleared_keeps_its_advice_unless_that_calls_for_action():
    told = ["None: a later alert has taken its place", "Inspect before the next flight"]
    alerts = night([], *(found(n, n, ended="cleared", advice=text) for n, text in enumerate(told)))
    assert [alert.advice for alert in alerts] == [told[0], "None: it has cleared"]


def test_a_more_severe_amber_does_not_take_away_anothers_deadline():
    soon = found(20, 30, advice="within 3", within_operations=3)
    (alert,) = night([], found(10, 30, advice="some time", severity=9), soon)
    assert alert.advice == "within 3"
