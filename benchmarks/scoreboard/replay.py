"""Nights replayed on a history, each fitted only on what was known by then."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rotorwatch.alerts.episodes import episodes_of
from rotorwatch.alerts.reconcile import Alert, Reconciler
from rotorwatch.core.arrays import Bools, Times
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.history import Acquisitions, ComponentHistory
from rotorwatch.core.outcome import Finding, Outcome
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.model import ThresholdModel

SETTINGS = AlertSettings()


def only(history: ComponentHistory, operations: Bools) -> ComponentHistory:
    old = history.acquisitions
    rows, sizes = (
        operations[old.operation_of],
        np.diff(old.starts, append=len(old.times))[operations],
    )
    kept = old.operations[operations].reset_index(drop=True)
    new = Acquisitions(
        kept, np.cumsum(sizes) - sizes, old.times[rows], old.parameters, old.state[rows]
    )
    return replace(history, acquisitions=new, values=history.values[rows], serials=None)


def until(history: ComponentHistory, time: np.datetime64) -> ComponentHistory:
    known = only(history, history.acquisitions.operation_times <= time)
    return replace(known, events=history.events[history.events["timestamp"] <= time])


def operation_times(histories: Iterable[ComponentHistory]) -> dict[str, Times]:
    return {
        name: each.acquisitions.operation_times[span]
        for each in histories
        for name, span in each.acquisitions.spans.items()
    }


def alerts_of(findings: list[Finding], fleet: Fleet, stored: Sequence[Alert] = ()) -> list[Alert]:
    episodes = episodes_of({"thresholds": Outcome(summary=[], findings=findings)}, fleet)
    # No night's clock: warnings are then timed by the data alone.
    return Reconciler("", dt.datetime.max, {}, SETTINGS).reconcile(stored, episodes)  # noqa: DTZ901


@dataclass
class Replay:
    """``alerts`` are all that the nights raised, withdrawn ones too.

    A warning counts from the night that gave it; or from earlier, if the model of the night
    before, run on from there, gives it earlier. Either way it rests on no later reading's fit.
    """

    fleet: Fleet
    alerts: list[Alert] = field(default_factory=list)
    _model: ThresholdModel = field(default_factory=lambda: ThresholdModel("conditioned"))
    _last: dt.datetime | None = None

    def night(self, histories: Iterable[ComponentHistory], time: np.datetime64) -> None:
        known, now = [until(each, time) for each in histories], time.astype("M8[us]").item()
        earlier = alerts_of(self._findings(known), self.fleet) if self._last else []
        for history in known:
            self._model.learn(history)
        before = {alert.id: alert for alert in self.alerts}
        self.alerts = [
            replace(alert, warned_at=self._warned_at(alert, before.get(alert.id), earlier, now))
            for alert in alerts_of(self._findings(known), self.fleet, self.alerts)
        ]
        self._last = now

    def _findings(self, histories: Iterable[ComponentHistory]) -> list[Finding]:
        judged = (Evidence(each, self._model.judge(each), each.events) for each in histories)
        return [finding for each in judged for finding in find(each, SETTINGS.indicators)]

    def _warned_at(
        self, alert: Alert, before: Alert | None, earlier: list[Alert], now: dt.datetime
    ) -> dt.datetime | None:
        if before and (
            not before.ended or before.needs_decision or before.last_seen >= alert.last_seen
        ):
            return before.warned_at
        same = (
            each
            for each in earlier
            if each.keys & alert.keys and each.last_seen >= alert.first_seen
        )
        return max(min((each.warned_at or now for each in same), default=now), self._last or now)


def replayed(histories: Sequence[ComponentHistory], fleet: Fleet, nights: int) -> list[Alert]:
    """The nights part the operations evenly. A rig's bearing lives for hours, not days."""
    times, replay = np.sort(histories[0].acquisitions.operation_times), Replay(fleet)
    for time in np.unique(times[len(times) * np.arange(1, nights + 1) // nights - 1]):
        replay.night(histories, time)
    return replay.alerts
