"""The promises of an alert's life, over any order of flights, nights, decisions, undos and work.

The readings are a few plain levels and the detector is a toy, so what should happen can be read
off the history. ``test_lives.py`` has the same promises on the real detector and the real desk.
"""

import datetime as dt
import json
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from rotorwatch.alerts.alert import Decision, FollowUp, Work
from rotorwatch.alerts.episodes import Sourced, gather, key_of
from rotorwatch.alerts.lifecycle import decided
from rotorwatch.alerts.metrics import Judge
from rotorwatch.alerts.reconcile import Reconciler
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.outcome import Finding
from rotorwatch.pipeline.steps.alerts import _as_rows
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.signals.episodes import find_episodes, next_renewals
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import _shape_of
from rotorwatch.warehouse.schema import migrate

HEALTHY, AMBER, RED, WORSE = 1, 2, 5, 9
NEEDED = 3
START, GAP, SECOND = dt.datetime(2026, 3, 1), dt.timedelta(days=2), dt.timedelta(seconds=1)
LEVELS = st.sampled_from([HEALTHY, HEALTHY, AMBER, RED, RED, WORSE])
NEWEST_FIRST = st.integers(0, 3)
CHOICES = [
    *((state, None) for state in ("open", "acknowledged", "watching", "closed")),
    *(("closed", outcome) for outcome in ("confirmed", "no-fault-found", "new-normal")),
]


@cache
def warehouse():
    migrate(empty := Warehouse(None))
    return empty


@dataclass
class Entry:
    work: Work
    closes: int | None = None
    """The alert whose outcome recorded it."""


class OnePart(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.times, self.levels, self.entries = [], [], []
        self.quiet, self.is_blind = 4, False
        self.stored, self.decisions, self.last_id, self.nights = [], {}, 0, 0
        self.judged_until = START
        self.raised, self.sent, self.reds = {}, set(), set()
        self.promised = set()
        """The alerts whose latest decision nothing has overruled."""

    @initialize(level=st.sampled_from([AMBER, RED]))
    def begin(self, level):
        self.fly(level, 2)
        self.night()

    @rule(level=LEVELS, flights=st.integers(1, 5))
    def fly(self, level, flights):
        for _ in range(flights):
            self.times.append(START + GAP * len(self.times))
            self.levels.append(level)

    @rule(level=LEVELS, flights=st.integers(1, 5))
    def fly_and_run(self, level, flights):
        self.fly(level, flights)
        self.night()

    @rule(quiet=st.sampled_from([2, 4, 8]), is_blind=st.sampled_from([False, False, True]))
    def change_the_settings(self, quiet, is_blind):
        self.quiet, self.is_blind = quiet, is_blind

    @precondition(lambda self: self.offered)
    @rule(which=NEWEST_FIRST, choice=st.sampled_from(CHOICES))
    def decide(self, which, choice):
        self._decide(self.offered[~which % len(self.offered)], *choice)

    @precondition(lambda self: self.offered)
    @rule(
        outcome=st.sampled_from(["confirmed", "new-normal"]),
        choice=st.sampled_from(CHOICES),
        level=LEVELS,
    )
    def close_and_think_again(self, outcome, choice, level):
        """Chance alone seldom finds so long an order."""
        self.decide(0, ("closed", outcome))
        self.night()
        self.decide(0, choice)
        self.fly_and_run(level, 1)

    @rule()
    def replace_the_part(self):
        self.entries.append(Entry(Work(self.times[-1] + SECOND, "replacement")))

    @precondition(lambda self: self.entries)
    @rule(which=NEWEST_FIRST)
    def undo(self, which):
        entry = self.entries[~which % len(self.entries)]
        self.entries.remove(entry)
        for alert in self.offered:
            if alert.id == entry.closes and alert.state == "closed":
                self._decide(alert, "open", None)

    @precondition(lambda self: self.nights > 4)
    @rule()
    def rebuild_the_warehouse(self):
        self.stored, self.reds, self.promised = [], set(), set()

    @rule()
    def night(self):
        before = {alert.id: alert for alert in self.shown}
        self.nights, self.judged_until = self.nights + 1, self.times[-1]
        self.stored = self._run(self.stored)
        self.last_id = max([self.last_id, *(alert.id for alert in self.stored)])
        after = {alert.id: alert for alert in self.stored}
        assert self._run(self.stored) == self.stored, "a rerun changes nothing"
        assert before.keys() <= after.keys()
        for alert in self.stored:
            assert self.raised.setdefault(alert.id, alert.raised_at) == alert.raised_at
            self._check_red(alert, before.get(alert.id), after)
            self._check_decision(alert, before.get(alert.id))
            self._check_words(alert)
        self._check_false_alerts()

    def teardown(self):
        """The view shows a decision as the next night will take it in."""
        if self.stored:
            who = {"decided_by": "ana", "decided_at": START}
            rows = [vars(each) | who | {"alert_id": key} for key, each in self.decisions.items()]
            warehouse().replace("alerts", _as_rows(self.stored))
            shape = _shape_of(warehouse(), "alert_decisions")
            values = {"decisions": json.dumps(rows, default=str), "shape": shape}
            warehouse().execute("alerts.copy_decisions", work_orders="[]", **values)
            viewed = warehouse().connection.sql("SELECT state FROM alerts ORDER BY id").fetchall()
            assert viewed == [(alert.state,) for alert in self.shown]

    @property
    def shown(self):
        return [decided(alert, self.decisions.get(alert.id)) for alert in self.stored]

    @property
    def offered(self):
        return [alert for alert in self.shown if alert.ended != "merged"]

    @property
    def work(self):
        return sorted((entry.work for entry in self.entries), key=lambda work: work.time)

    def _decide(self, alert, state, outcome):
        sequence = 1 + max((each.sequence for each in self.decisions.values()), default=0)
        self.decisions[alert.id] = Decision(
            sequence, alert.level, alert.severity, state, outcome, self.judged_until
        )
        if alert.state == "closed":
            self.entries = [entry for entry in self.entries if entry.closes != alert.id]
        if outcome in ("confirmed", "new-normal"):
            time = (self.judged_until if alert.is_live else alert.last_seen) + SECOND
            event = "fault" if outcome == "confirmed" else "adjustment"
            self.entries.append(Entry(Work(time, event, event == "adjustment"), alert.id))
        self.promised.add(alert.id)
        assert next(each for each in self.shown if each.id == alert.id).state == state

    def _findings(self):
        """Whatever reads above healthy, or above the level that was last accepted."""
        times, levels = np.array(self.times, "datetime64[us]"), np.array(self.levels)
        normal = np.full(len(levels), HEALTHY)
        for work in self.work:
            at = times.searchsorted(np.datetime64(work.time))
            normal[at:] = levels[at - 1] if work.is_acceptance else HEALTHY
        renewals = next_renewals(times, [work.time for work in self.work])
        is_high = (levels > normal) & (not self.is_blind)
        for episode in find_episodes(is_high, self.quiet, renewed_at=renewals):
            worst = levels[episode.rows].max()
            yield Finding(
                aircraft="A", subject="gear", level="red" if worst >= RED else "amber",
                first_seen=times[episode.rows[0]], last_seen=times[episode.rows[-1]],
                ended=episode.ended, severity=worst, reason="High.", advice="Inspect",
            )  # fmt: skip

    def _run(self, stored):
        follow_ups = {key_of("A", "gear", "component"): FollowUp(
            self.work, self.times, self.judged_until, NEEDED
        )}  # fmt: skip
        now = self.judged_until + self.nights * SECOND
        reconciler = Reconciler("", now, self.decisions, AlertSettings(), follow_ups, self.last_id)
        return reconciler.reconcile(stored, gather(Sourced("toy", f) for f in self._findings()))

    def _is_shown_gone(self, alert):
        return any(
            sum(time > work.time for time in self.times) >= NEEDED
            for work in self.work
            if not work.is_acceptance and work.time >= alert.last_seen
        )

    def _check_red(self, alert, before, alerts):
        if alert.level == "red" and alert.is_live:
            self.reds.add(alert.id)
        if alert.id in self.reds and not alert.is_live:
            if alert.state == "closed":
                assert self.decisions[alert.id].state == "closed"
            elif alert.state == "merged":
                heir = alerts[alert.merged_into]
                assert not before.is_live or heir.is_live or self._is_shown_gone(heir)
            else:
                assert alert.state == "maintained"
                assert self._is_shown_gone(alert)
        if (alert.level, alert.state) == ("red", "open"):
            is_back = before is None or not before.is_live
            assert not is_back or (alert.id, alert.reopenings) not in self.sent
            self.sent.add((alert.id, alert.reopenings))

    def _check_decision(self, alert, before):
        if alert.id not in self.promised or alert.ended == "merged":
            return
        decision = self.decisions[alert.id]
        is_worse = alert.severity >= 1.5 * decision.severity
        is_seen_again = alert.last_seen > before.last_seen
        is_back = is_seen_again and before.condition in ("gone quiet", "withdrawn")
        is_unrepaired = alert.condition == "still there after work"
        is_disproved = decision.outcome == "confirmed" and alert.last_seen > decision.data_until
        is_host = any(each.merged_into == alert.id for each in self.stored)
        if not alert.ended and (is_worse or is_back or (is_unrepaired and is_disproved)):
            assert alert.state == "open", "it is worse than the person knew"
            self.promised.remove(alert.id)
        elif alert.state == "open" and (
            is_host or (is_seen_again and (is_unrepaired or is_worse or is_back))
        ):
            self.promised.remove(alert.id)
        elif decision.state == "closed" or not alert.ended or before.is_put_back:
            assert alert.state == decision.state, "nothing new shows it, so the decision stands"
        else:
            assert alert.state in (decision.state, "cleared", "maintained", "withdrawn")

    def _check_words(self, alert):
        repairs = [work.time for work in self.work if not work.is_acceptance]
        is_unrepaired = any(alert.first_seen <= time < alert.last_seen for time in repairs)
        assert (alert.advice == "Inspect") == (not alert.ended)
        if not alert.ended:
            assert alert.reason.startswith("It is still there after") == is_unrepaired
        elif alert.is_live:
            assert not alert.advice.startswith("None")
        if alert.condition in ("awaiting data", "gone after work"):
            assert alert.work_at in repairs

    def _check_false_alerts(self):
        closed = {alert.id for alert in self.stored if alert.state == "closed"}
        outcomes = {key: self.decisions[key].outcome for key in closed}
        judge = Judge(Fleet(), {"A": np.array(self.times, "datetime64[us]")}, 10)
        score = judge.score(self.stored, [], outcomes)
        for alert in score.false_alerts:
            is_found_false = outcomes.get(alert.id) in ("no-fault-found", "new-normal")
            is_dismissed = alert.id in closed and not outcomes[alert.id]
            is_over = alert.state in ("cleared", "withdrawn") or alert.condition == "accepted"
            assert is_found_false or ((is_dismissed or is_over) and not alert.work_at)
            assert not alert.is_live
        counted = len(score.false_alerts) + len(score.undecided) + len(score.true_alerts)
        assert counted == len(self.offered)


TestOnePart = OnePart.TestCase
TestOnePart.settings = settings(max_examples=150, stateful_step_count=25)


def test_a_decision_on_an_amber_does_not_cover_the_red_that_a_run_has_just_published():
    part = OnePart()
    part.begin(AMBER)
    (amber,) = part.stored
    part.fly_and_run(RED, 1)
    part.decisions[amber.id] = Decision(1, amber.level, amber.severity, "closed")
    assert [alert.state for alert in part.shown] == ["open"]
    part.teardown()
    part.night()
    assert [alert.state for alert in part.stored] == ["open"]


def test_readings_that_no_analysis_has_judged_do_not_clear_a_red():
    part = OnePart()
    part.begin(RED)
    part.replace_the_part()
    part.night()
    part.fly(HEALTHY, NEEDED)
    assert [alert.condition for alert in part._run(part.stored)] == ["awaiting data"]
    part.night()
    assert [alert.state for alert in part.stored] == ["maintained"]
    part.judged_until = START
    assert [replace(alert, judged_until=None) for alert in part._run(part.stored)] == [
        replace(alert, judged_until=None) for alert in part.stored
    ]
