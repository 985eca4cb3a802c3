"""Simulated fleets of one component. Arrays have shape (aircraft, operations)."""

from dataclasses import replace

import numpy as np

from rotorwatch.settings.sections import EpisodeSettings
from rotorwatch.signals.quantities import derived, recognised
from rotorwatch.thresholds.alerting.evidence import Evidence
from rotorwatch.thresholds.alerting.findings import find
from rotorwatch.thresholds.alerting.watch import coverage_of
from rotorwatch.thresholds.model import ThresholdModel
from tests.conditioned.fleets import history


def fleet_of(series, stated=None, **layout):
    raw = history(np.stack(list(series.values()), axis=-1), **layout)
    return derived(recognised(replace(raw, indicators=tuple(series)), (stated or {}).get))


def kinds(series, stated=None):
    return {name: each.kind for name, each in fleet_of(series, stated).quantities.items()}


def evidence_of(fleet, method="conditioned"):
    model = ThresholdModel(method)
    model.learn(fleet)
    return Evidence(fleet, model.judge(fleet), fleet.events)


def findings(fleet, method="conditioned"):
    return list(find(evidence_of(fleet, method), EpisodeSettings()))


def alerted(fleet, method="conditioned"):
    return sorted({each.aircraft for each in findings(fleet, method)})


def statuses(fleet):
    return [each.status for each in coverage_of(evidence_of(fleet))]


def rotor(rng, phases, amplitude=0.1):
    vectors = amplitude * np.exp(1j * np.radians(phases))
    vectors += rng.normal(0, 0.006, (*vectors.shape, 2)) @ [1, 1j]
    return {"1P amp": np.abs(vectors), "1P phase": np.degrees(np.angle(vectors)) % 360}


def every(flights, values):
    return np.where(np.arange(values.shape[1]) % flights == flights - 1, values, np.nan)
