"""Which of a method's fitted components are kept tonight, and which are fitted again.

A small fleet is refitted on every night that brings data. A large one keeps its models until it
has grown by ``refit_growth``, except for a component whose past has changed.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch import __version__
from rotorwatch.core.digests import digest_of, settings_digest_of
from rotorwatch.core.history import ComponentHistory, records_of
from rotorwatch.pipeline.context import Context
from rotorwatch.pipeline.keeping import Chosen, Trained, keep_model
from rotorwatch.thresholds.assessment import REFITTING_EVENTS, Job, is_learning, reason_to_refit
from rotorwatch.thresholds.detectors import installed_detectors
from rotorwatch.thresholds.metrics import Columns
from rotorwatch.thresholds.model import ThresholdModel, method_names
from rotorwatch.thresholds.settings import Settings
from rotorwatch.thresholds.verdicts import Method
from rotorwatch.tracking.registry import Registered

Key = tuple[str, str]
"""Type and component."""


class MethodModels:
    def __init__(self, context: Context) -> None:
        self._context, self._settings = context, context.settings.of(Settings)
        self.values: int = context.warehouse.value("thresholds.values")
        self.methods = method_names()
        self._terms = settings_digest_of(
            __version__, self._settings.model_dump(mode="json"), installed_detectors()
        )
        self._chosen = {method: self._keep(method) for method in self.methods}
        self._parts: dict[str, dict[Key, Method]] = {method: {} for method in self.methods}
        self._pasts: dict[str, dict[str, str]] = {method: {} for method in self.methods}
        self._refitted: set[str] = set()
        self.unrefitted: set[Key] = set()
        """The components that the alerting method judged with its kept model."""

    def job(self, history: ComponentHistory, events: pd.DataFrame) -> Job:
        key, kept = (history.type, history.component), {}
        name, pasts = repr(key), dict[str, str]()
        for method, chosen in self._chosen.items():
            part = self._part_for(chosen.model, key)
            if newest := chosen.details.get("newest"):
                pasts[str(newest)] = pasts.get(str(newest)) or _past(history, events, newest)
                self._pasts[method][name] = pasts[str(newest)]
            is_current = part and chosen.details.get("pasts", {}).get(name, "") == pasts.get(
                str(newest)
            )
            if chosen.is_pinned or is_current:
                kept[method] = ThresholdModel(method, {key: part} if part else {})
                self._parts[method] |= kept[method].components
            if is_current and not chosen.is_pinned and method == self._settings.alert_method:
                self.unrefitted.add(key)
        return Job(history, events, kept)

    def take(self, key: Key, fitted: Mapping[str, Method], series: Mapping[str, Columns]) -> None:
        """Both are by method."""
        for method, part in fitted.items():
            self._parts[method][key] = part
            self._refitted.add(method)
            if is_learning(series[method]["status"]):
                self._pasts[method].pop(repr(key), None)

    def chosen(self, method: str, thresholds: list[list[Any]]) -> Chosen[ThresholdModel]:
        """Once every component has been judged."""
        chosen, parts = self._chosen[method], self._parts[method]
        if method not in self._refitted and len(parts) == len(chosen.model.components):
            return chosen
        details = {**chosen.details, "thresholds": thresholds}
        details |= {"pasts": self._pasts[method]} if "newest" in details else {}
        return chosen.revised(ThresholdModel(method, parts), details)

    def _keep(self, method: str) -> Chosen[ThresholdModel]:
        chosen = keep_model(
            self._context,
            f"thresholds-{method}",
            ThresholdModel,
            reason_to_retrain=self._reason_to_retrain,
            # It starts empty, and each component is fitted by the worker that judges it.
            fit=lambda *_: Trained(ThresholdModel(method), self._extent()),
        )
        assert chosen
        return chosen

    def _extent(self) -> dict[str, Any]:
        if self.values < self._settings.refit_nightly_below:
            return {}
        newest = self._context.warehouse.execute("thresholds.newest", until=self._context.until)
        return {"terms": self._terms, "values": self.values, "newest": dict(newest.fetchall())}

    def _reason_to_retrain(self, earlier: Registered[ThresholdModel]) -> str | None:
        then = earlier.details
        if then.get("terms", self._terms) != self._terms:
            return "settings changed"
        return reason_to_refit(self._settings, then.get("values"), self.values)

    def _part_for(self, model: ThresholdModel, key: Key) -> Method | None:
        """A pinned model may know the component by a name from before two were joined."""
        same = self._context.fleet.key
        alike = (
            part
            for (type_name, component), part in model.components.items()
            if type_name == key[0] and same(component) == same(key[1])
        )
        return model.components.get(key) or next(alike, None)


def _past(history: ComponentHistory, events: pd.DataFrame, newest: Mapping[str, str]) -> str:
    """A digest of the component's records, and of its readings up to each aircraft's ``newest``."""
    acquisitions = history.acquisitions
    marks = np.array([newest.get(name) for name in acquisitions.spans], "datetime64[us]")
    is_past = acquisitions.times <= marks[acquisitions.aircraft_of[acquisitions.operation_of]]
    renewals = [
        [str(each[name]) for name in ("aircraft", "timestamp", "event", "onset")]
        for each in records_of(events, REFITTING_EVENTS)
    ]
    # Added as integers, the bits give a sum that is exact, whatever their order.
    sums = [
        int(np.asarray(matrix, float).view(np.uint64).sum(axis=1)[is_past].sum())
        for matrix in (history.values, acquisitions.state)
    ]
    stated = repr((history.limits, history.quantities))
    return digest_of(history.indicators, stated, renewals, sums)
