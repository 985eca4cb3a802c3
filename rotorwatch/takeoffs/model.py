"""One aircraft type's classifier and profiles, as they are registered."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import pandas as pd

from rotorwatch.core import model_state
from rotorwatch.core.model_state import ModelState
from rotorwatch.core.recording import Recording
from rotorwatch.takeoffs.classify import Classifier, SupportVectorMachine
from rotorwatch.takeoffs.kind_model import (
    MEASURES,
    RULES,
    Gaussian,
    Judge,
    KindModel,
    Reference,
    Sample,
    TakeoffVerdict,
    fit_kind,
)
from rotorwatch.takeoffs.kinds import KNOWN_KINDS, Classified, Kind
from rotorwatch.takeoffs.lstm import Network, TypicalLstm
from rotorwatch.takeoffs.search import Climb, Takeoff, align, find_takeoffs
from rotorwatch.takeoffs.settings import Settings

_PARTS = Classifier, SupportVectorMachine, KindModel, Reference, Gaussian, TypicalLstm, Network


@dataclass(frozen=True)
class Assessed:
    takeoff: Takeoff
    classified: Classified
    status: str
    """``scored``, ``learning``, ``too_short``, ``unknown_kind`` or ``failed``."""
    climb: Climb | None = None
    verdict: TakeoffVerdict | None = None

    @property
    def is_outlier(self) -> bool:
        return self.verdict is not None and self.verdict.is_outlier

    def as_row(self) -> dict[str, Any]:
        takeoff, verdict = self.takeoff, self.verdict
        is_known = self.classified.kind is not Kind.UNKNOWN
        row: dict[str, Any] = {
            "liftoff_s": takeoff.liftoff_s,
            "end_s": takeoff.end_s,
            "kind": self.classified.kind.value,
            "outlier": verdict and verdict.is_outlier,
            "status": self.status,
            "liftoff_rule": takeoff.liftoff_rule,
            "end_rule": takeoff.end_rule,
            "kind_source": self.classified.source if is_known else None,
            "why_unknown": None if is_known else self.classified.source,
        }
        if verdict is None:
            return row
        for column, name in enumerate(MEASURES[:2]):
            row[f"{name}_z"] = verdict.z_scores[column]
            row[f"{name}_z_limit"] = verdict.z_limits[column]
            row[f"baseline_{name}_z"] = verdict.baseline_z_scores[column]
        row["pause_s"], row["gaussian_distance"] = verdict.measures[2:]
        row["pause_limit_s"], row["gaussian_limit"] = verdict.limits[verdict.rule][2:]
        row["baseline_outlier"] = verdict.is_baseline_outlier
        return row | {f"outlier_{rule}": bool(verdict.exceeded(rule).any()) for rule in RULES}


@dataclass(frozen=True)
class TakeoffModel:
    settings: Settings
    classifier: Classifier
    kinds: dict[Kind, KindModel] = field(default_factory=dict)

    @classmethod
    def fit(
        cls,
        recordings: Iterable[Recording],
        labels: Mapping[str, Kind] | None = None,
        settings: Settings | None = None,
    ) -> Self:
        """Learn from one type's recordings, oldest first. ``labels`` gives flights' kinds."""
        settings = settings or Settings()
        found = [
            (recording, takeoff)
            for recording in recordings
            for takeoff in find_takeoffs(recording, settings).takeoffs
        ]
        takeoffs = [takeoff for _, takeoff in found]
        given = [(labels or {}).get(recording.flight) for recording, _ in found]
        model = cls(settings, Classifier.fit(takeoffs, given, settings))
        kinds = {
            kind: fit_kind(sample.with_extras(lambda at: found[at][0], settings), settings)[0]
            for kind, members in model.by_kind(takeoffs, given).items()
            if len((sample := Sample.of(members, kind, settings)).climbs) >= settings.min_takeoffs
        }
        return cls(settings, model.classifier, kinds)

    @cached_property
    def judges(self) -> dict[Kind, Judge]:
        return {kind: Judge(model, self.settings) for kind, model in self.kinds.items()}

    def classify(self, takeoff: Takeoff, label: Kind | None = None) -> Classified:
        if label:
            return Classified(label, "label")
        return self.classifier.classify(takeoff, self.settings)

    def by_kind(
        self, takeoffs: Sequence[Takeoff], labels: Sequence[Kind | None]
    ) -> dict[Kind, dict[int, Takeoff]]:
        """Each known kind's takeoffs, under their positions."""
        kinds = [self.classify(*pair).kind for pair in zip(takeoffs, labels, strict=True)]
        return {
            kind: {at: takeoff for at, takeoff in enumerate(takeoffs) if kinds[at] is kind}
            for kind in KNOWN_KINDS
            if kind in kinds
        }

    def assess(self, takeoff: Takeoff, label: Kind | None = None) -> Assessed:
        classified = self.classify(takeoff, label)
        if classified.kind is Kind.UNKNOWN:
            return Assessed(takeoff, classified, "unknown_kind")
        judge = self.judges.get(classified.kind)
        if judge is None:
            return Assessed(takeoff, classified, "learning")
        climb = align(takeoff, classified.kind, judge.model.top_ft, self.settings.turbulent_kt)
        if climb is None:
            return Assessed(takeoff, classified, "too_short")
        return Assessed(takeoff, classified, "scored", climb, judge.verdict(climb))

    def predict(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A row for each takeoff in a table of recordings, laid out as for ``flights/``."""
        keys = [name for name in ("aircraft", "flight") if name in frame]
        groups = frame.groupby(keys, sort=False, dropna=False) if keys else [((), frame)]
        flights = (rows for _, rows in groups)
        rows = [
            {"aircraft": recording.aircraft, "flight": recording.flight}
            | self.assess(takeoff).as_row()
            for recording in map(Recording.from_frame, flights)
            for takeoff in find_takeoffs(recording, self.settings).takeoffs
        ]
        empty = ["aircraft", "flight", "liftoff_s", "end_s", "kind", "outlier"]
        return pd.DataFrame(rows) if rows else pd.DataFrame(columns=empty)

    def state(self) -> ModelState:
        settings, kinds = self.settings.model_dump(mode="json"), dict(sorted(self.kinds.items()))
        return model_state.to_state(
            {"settings": settings, "classifier": self.classifier, "kinds": kinds}
        )

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        saved = model_state.from_state(state, _PARTS)
        kinds = {Kind(kind): part for kind, part in saved["kinds"].items()}
        return cls(Settings(**saved["settings"]), saved["classifier"], kinds)
