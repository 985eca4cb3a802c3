"""Alerts from condition indicators: on a first night with the whole history, and as replayed."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from benchmarks.scoreboard.healthy_fleet import healthy_fleet
from benchmarks.scoreboard.product import night
from benchmarks.scoreboard.row import Row, Scorer
from rotorwatch.alerts.metrics import Judge
from rotorwatch.alerts.reconcile import Alert
from rotorwatch.backtest.ledger import Source, tell
from rotorwatch.backtest.nights import Nights, only
from rotorwatch.backtest.replay import replay
from rotorwatch.core import clock
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.outcome import Finding
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.signals.episodes import find_episodes
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.histories import Histories

REFITS, NIGHTS = 16, 800
"""A rig's bearing lives for hours, so a replay's nights are shares of its readings.

There are enough for each of the turbines' days to have its own.
"""
_MORE_REFITS = {"turbines": NIGHTS, "bearing-lives": 60}
"""A small fleet is refitted every night, and its young models raise more alerts."""
Use = Literal["design", "check"]
Run = Literal["first night", "replay", "plain"]
Truth = Callable[[Path, pd.DataFrame], pd.DataFrame]
"""From a set's folder and its maintenance, to every fault that it holds."""


def replayed(histories: Sequence[ComponentHistory], fleet: Fleet, refits: int) -> list[Alert]:
    """The back-test's alerts. With one refit, they are a first night's on the whole history."""
    nights = Nights.evenly(histories, refits, NIGHTS)
    return [told.alert for told in replay(histories, nights, fleet)]


def alerts_of(findings: list[Finding], fleet: Fleet) -> list[Alert]:
    """As one night would raise them. Their warnings are timed by the data alone."""
    source = Source("thresholds")
    source.note(dt.datetime.min, END_OF_TIME, findings)  # noqa: DTZ901
    return [told.first for told in tell([source], fleet, AlertSettings())]


@dataclass(frozen=True)
class Case:
    histories: list[ComponentHistory]
    fleet: Fleet
    truth: pd.DataFrame
    first_night: list[Alert]

    def rows(self, data: str, use: Use, aircraft: Sequence[str] = ()) -> Iterator[Row]:
        row = partial(self.row, data, use, aircraft=aircraft)
        yield row("thresholds, first night", self.first_night)
        yield row(
            "thresholds, replayed", replayed(self.histories, self.fleet, REFITS), run="replay"
        )
        yield row("plain: twice early median", plain_alerts(self.histories), run="plain")

    def row(
        self,
        data: str,
        use: Use,
        method: str,
        alerts: Sequence[Alert],
        aircraft: Sequence[str] = (),
        *,
        run: Run = "first night",
    ) -> Row:
        """An alert is false if it matches no fault, or comes before a known onset."""
        times = {
            name: each.acquisitions.operation_times[span]
            for each in self.histories
            for name, span in each.acquisitions.spans.items()
        }
        judge = Judge(self.fleet, {name: times[name] for name in aircraft or times}, 30)
        alerts = [alert for alert in alerts if alert.aircraft in judge.operations]
        score = judge.score(alerts, judge.faults_in(self.truth))
        # An alert that cleared long before the end is no warning of it.
        leads = judge.score(alerts, judge.faults_in(self.truth.assign(onset=pd.NaT))).leads
        onsets = self.truth.groupby("aircraft")["onset"].min().dropna()
        # A later refit can redate an alert, so a replayed one counts from the night that raised it.
        began = attrgetter("raised_at" if run == "replay" else "first_seen")
        early = [a for a in score.true_alerts if began(a) < onsets.get(a.aircraft, began(a))]
        sensors = sum(alert.cause == "sensor" and alert.ended != "merged" for alert in alerts)
        red = {alert.aircraft for alert in score.true_alerts if alert.level == "red"}
        false_reds = sum(alert.level == "red" for alert in [*score.false_alerts, *score.undecided])
        remarks = {
            f"{len(red)} aircraft red": red,
            f"{false_reds} false red": false_reds,
            f"{sensors} sensor alerts": sensors,
        }
        return Row(
            data, use, method, score.faults, len(score.leads), score.sound_operations,
            len(score.false_alerts) + len(score.undecided) + len(early), len(score.true_alerts),
            float(np.median(leads)) if leads and run != "first night" else None,
            ", ".join(remark for remark, applies in remarks.items() if applies),
        )  # fmt: skip


def load(folder: Path, truth: Truth) -> Case:
    with night(folder / "inbox", "gearbox", "thresholds") as warehouse:
        histories = Histories(warehouse, clock.END_OF_TIME)
        alerts = [Alert(**row) for row in warehouse.records("alerts.stored")]
        return Case(
            list(histories),
            stored_fleet(warehouse),
            truth(folder, warehouse.frame("subjects.all_maintenance", until=END_OF_TIME)),
            alerts,
        )


def plain_alerts(histories: Sequence[ComponentHistory]) -> list[Alert]:
    """RMS, or else any indicator, at twice its part's early median, twice in a row."""
    has_rms = any(name.startswith("RMS") for each in histories for name in each.indicators)
    findings = []
    for history in histories:
        columns = [name.startswith("RMS") or not has_rms for name in history.indicators]
        operations, starts = history.acquisitions.operations, history.installation_starts
        for start, part in zip(
            starts, np.split(history.peaks[:, columns], starts[1:]), strict=True
        ):
            is_high = part > 2 * np.nanmedian(part[:40], axis=0)
            is_alarm = np.append(False, (is_high[1:] & is_high[:-1]).any(axis=1))
            for episode in find_episodes(is_alarm, 10):
                first, last = (operations.iloc[start + row] for row in episode.rows[[0, -1]])
                findings.append(
                    Finding(
                        aircraft=first["aircraft"], subject=history.component, level="amber",
                        first_seen=first["timestamp"], last_seen=last["timestamp"],
                        reason="", advice="", ended="cleared",
                    )
                )  # fmt: skip
    return alerts_of(findings, Fleet())


def _rows(name: str, truth: Truth, use: Use, aircraft: Sequence[str], data: Path) -> Iterator[Row]:
    case = load(data / name, truth)
    yield from case.rows(name, use, aircraft)
    if refits := _MORE_REFITS.get(name):
        alerts = replayed(case.histories, case.fleet, refits)
        yield case.row(name, use, f"replayed with {refits} refits", alerts, aircraft, run="replay")


def _poorer_lives(data: Path) -> Iterator[Row]:
    """The same bearings as a plainer monitor would have seen them."""
    whole = load(data / "bearing-lives", lives)
    rig, names = whole.histories[0], whole.histories[0].indicators
    rms = [at for at, name in enumerate(names) if name.startswith("RMS")]
    is_tenth = rig.acquisitions.operations.groupby("aircraft").cumcount(ascending=False) % 10 == 0
    for cut, histories in {
        "RMS only": [
            replace(rig, indicators=tuple(names[at] for at in rms), values=rig.values[:, rms])
        ],
        "every tenth": [only(each, is_tenth.to_numpy()) for each in whole.histories],
    }.items():
        case = Case(histories, whole.fleet, whole.truth, replayed(histories, whole.fleet, 1))
        yield from case.rows(f"bearing-lives, {cut}", "design")


def recorded(folder: Path, maintenance: pd.DataFrame) -> pd.DataFrame:
    return maintenance


def _faults(
    aircraft: object, component: object, onset: pd.Series, found: pd.Series
) -> pd.DataFrame:
    times = {"onset": onset, "timestamp": found}
    naive = {name: pd.to_datetime(t, utc=True).dt.tz_localize(None) for name, t in times.items()}
    return pd.DataFrame(naive).assign(aircraft=aircraft, component=component, event="failure")


def lives(folder: Path, maintenance: pd.DataFrame) -> pd.DataFrame:
    """Only the first 30% of a steady life is known to be healthy."""
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["start", "end"])
    healthy = (truth["end"] - truth["start"]) * (0.3 * truth["steady_for_first_30_pct"])
    return _faults(truth["aircraft"], "rig", truth["start"] + healthy, truth["end"])


def seeded(folder: Path, maintenance: pd.DataFrame) -> pd.DataFrame:
    truth = pd.read_csv(folder / "truth.csv", parse_dates=["onset"])
    return _faults(truth["aircraft"], "box", truth["onset"], truth["onset"] + pd.Timedelta(days=40))


def one_shaft(folder: Path, maintenance: pd.DataFrame) -> pd.DataFrame:
    times = pd.read_csv(folder / "truth.csv").query("faulty")["timestamp"]
    return _faults("IMS", "rig", pd.Series([times.iloc[0]]), pd.Series([times.iloc[-1]]))


def restarted(folder: Path, maintenance: pd.DataFrame) -> pd.DataFrame:
    """Two bearings fail on one shaft: one fault, from the first onset, which is model-labelled."""
    truth = pd.read_csv(folder / "truth.csv").dropna(subset="onset").sort_values("onset").head(1)
    return _faults(truth["aircraft"], truth["component"], truth["onset"], truth["end"])


def _healthy_rows(data: Path) -> Iterator[Row]:
    histories, fleet = list(healthy_fleet()), Fleet()
    truth = histories[0].events.assign(component="", onset=pd.NaT)
    case = Case(histories, fleet, truth, replayed(histories, fleet, 1))
    yield from case.rows("healthy fleet (simulated)", "design")


_FAILED_ENGINES = [f"E{number:03}" for number in range(1, 101)]
SETS: dict[str, Scorer] = {
    name: partial(_rows, name, truth, use, aircraft)
    for name, truth, use, aircraft in list[tuple[str, Truth, Use, Sequence[str]]](
        [
            ("bearings", recorded, "design", ()),
            ("bearing-settling", recorded, "design", ()),
            ("engines-regimes", recorded, "design", ()),
            ("gearbox-faults", seeded, "design", ()),
            ("turbines", recorded, "design", ()),
            ("bearing-lives", lives, "design", ()),
            ("bearings-on-one-shaft", one_shaft, "design", ()),
            ("bearings-restarted", restarted, "design", ()),
            ("engines-life", recorded, "design", _FAILED_ENGINES),
        ]
    )
} | {"bearing-lives-poorer": _poorer_lives, "healthy-fleet": _healthy_rows}
