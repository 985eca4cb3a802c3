"""Detectors that other packages install, through the entry point group ``rotorwatch.detectors``."""

from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats, run_numbers
from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.model_state import ModelState
from rotorwatch.thresholds.settings import BUILT_IN_METHODS, DETECTORS_GROUP, Settings
from rotorwatch.thresholds.verdicts import Method, Status, Verdicts, no_verdicts


class DetectorError(RotorwatchError):
    """An installed detector failed."""


@dataclass(frozen=True)
class Readings:
    """One component across the aircraft of one type.

    The first three have a row for each acquisition, indexed by aircraft, operation and timestamp,
    and in order of time on each aircraft.
    """

    values: pd.DataFrame
    """A column for each indicator."""
    state: pd.DataFrame
    """A column for each flight parameter."""
    baseline: pd.Series
    """A number to group by, which changes with the aircraft and after each repair or adjustment."""
    maintenance: pd.DataFrame
    """aircraft, timestamp and event."""
    type: str
    component: str

    @classmethod
    def of(cls, history: ComponentHistory, /, **more: Any) -> Self:
        acquisitions = history.acquisitions
        keys = acquisitions.operations.iloc[acquisitions.operation_of]
        index = pd.MultiIndex.from_frame(keys.assign(timestamp=acquisitions.times))
        baselines = run_numbers(history.installation_starts, len(acquisitions.starts))
        return cls(
            pd.DataFrame(history.values, index, list(history.indicators), copy=True),
            pd.DataFrame(acquisitions.state, index, list(acquisitions.parameters), copy=True),
            pd.Series(baselines[acquisitions.operation_of], index, name="baseline"),
            history.events.copy(),
            history.type,
            history.component,
            **more,
        )

    def aligned(self, given: Any) -> Floats:
        """In the shape of ``values``, with NaN for what is missing.

        Takes a frame, a series by indicator or by acquisition, an array or a number.
        """
        values = self.values
        if isinstance(given, pd.DataFrame):
            given = _by_acquisition(given, values.index).reindex(columns=values.columns)
        elif isinstance(given, pd.Series) and not set(values).isdisjoint(given.index):
            given = given.reindex(values.columns)
        elif isinstance(given, pd.Series):
            given = _by_acquisition(given, values.index).to_frame()
        return np.broadcast_to(np.asarray(given, float), values.shape)


def _by_acquisition(given: Any, index: pd.MultiIndex) -> Any:
    if given.index.names != index.names:
        raise ValueError(f"its rows must have the readings' index: {', '.join(index.names)}")
    return given if given.index.equals(index) else given.reindex(index)


class Detector(Protocol):
    """One is made for each component, with its table of ``[thresholds.detectors]`` as keywords."""

    def fit(self, readings: Readings) -> object:
        """Learn. Only attributes whose names end in ``_`` are kept."""

    def predict(self, readings: Readings) -> tuple[Any, Any]:
        """What a healthy part would read, and the threshold beyond that at which it alarms."""


def installed_detectors() -> dict[str, str]:
    """Each one's name, to its class and its package's version. Nothing is imported."""
    found = sorted(entry_points(group=DETECTORS_GROUP), key=lambda each: each.name)
    return {
        each.name: f"{each.value} {each.dist.version if each.dist else ''}"
        for each in found
        if each.name not in BUILT_IN_METHODS
    }


class InstalledDetector(Method):
    """It judges with what was saved of the detector, so a stored model can never differ."""

    setting_names = ("detectors", "min_operations")

    def __init__(self, detector: str, settings: Settings | None = None) -> None:
        super().__init__(settings)
        self.detector = detector
        self._learned = ModelState({})
        self._status: dict[str, Status] = {}

    def fit(self, history: ComponentHistory) -> Self:
        read = np.count_nonzero(~np.isnan(history.peaks), axis=0)
        self._status = {
            name: Status.OK if count >= self.settings.min_operations else Status.TOO_LITTLE_HISTORY
            for name, count in zip(history.indicators, read, strict=True)
        }
        if Status.OK in self._status.values():
            try:
                detector = self._made()
                detector.fit(Readings.of(history))
                self._learned = _saved(detector)
            except Exception as error:
                raise self._failure(history, error) from error
        return self

    def judge(self, history: ComponentHistory) -> Verdicts:
        status = [self._status.get(name, Status.NOT_IN_MODEL) for name in history.indicators]
        if Status.OK not in status:
            is_learning = Status.TOO_LITTLE_HISTORY in status
            return no_verdicts(history, Status.TOO_LITTLE_HISTORY if is_learning else status[0])
        readings = Readings.of(history)
        try:
            detector = self._made()
            vars(detector).update(_restored(self._learned))
            expected, thresholds = map(readings.aligned, detector.predict(readings))
        except Exception as error:
            raise self._failure(history, error) from error
        return _verdicts(history, expected, thresholds, status)

    def _made(self) -> Detector:
        if not (found := entry_points(group=DETECTORS_GROUP, name=self.detector)):
            raise LookupError("it is not installed")
        return found[self.detector].load()(**self.settings.detectors.get(self.detector, {}))

    def _failure(self, history: ComponentHistory, error: Exception) -> DetectorError:
        return DetectorError(
            f"the detector {self.detector} failed on {history.component}: {explain(error)}"
        )

    def state(self) -> ModelState:
        own = {self.detector: self.settings.detectors.get(self.detector, {})}
        description = {
            "detector": self.detector,
            "settings": {"detectors": own, "min_operations": self.settings.min_operations},
            "status": {name: status.value for name, status in self._status.items()},
            "learned": self._learned.description,
        }
        return ModelState(description, self._learned.arrays)

    @classmethod
    def from_state(cls, state: ModelState) -> Self:
        saved = state.description
        method = cls(saved["detector"], Settings(**saved["settings"]))
        method._status = {name: Status(status) for name, status in saved["status"].items()}
        method._learned = ModelState(saved["learned"], state.arrays)
        return method


def _verdicts(
    history: ComponentHistory, expected: Floats, thresholds: Floats, status: list[Status]
) -> Verdicts:
    """The acquisition that is furthest toward its threshold speaks for its operation."""
    acquisitions, room = history.acquisitions, thresholds - expected
    is_judged = np.isfinite(room) & (room != 0) & [each is Status.OK for each in status]
    room = np.where(is_judged, room, np.nan)
    severity: np.ndarray = (history.values - expected) / room
    # A reading with no verdict still comes before a gap.
    ranked = np.nan_to_num(severity, nan=np.finfo(float).min / 2)
    ranked[np.isnan(history.values)] = -np.inf
    is_highest = (
        ranked == acquisitions.for_each_operation(np.maximum, ranked)[acquisitions.operation_of]
    )
    rows = acquisitions.for_each_operation(np.maximum, is_highest * np.arange(len(ranked))[:, None])
    cells = rows, np.arange(len(status))
    values, expected = history.values[cells], expected[cells]
    room, severity = room[cells], severity[cells]
    thresholds = expected + room
    is_up, is_down = (np.asarray((side * room > 0).any(axis=0)) for side in (1, -1))
    return Verdicts(
        values,
        thresholds,
        severity > 1,
        [
            Status.NO_LIMIT if own is Status.OK and not has_limit else own
            for own, has_limit in zip(status, is_up | is_down, strict=True)
        ],
        pd.DataFrame(thresholds).median().to_numpy(),
        expected=expected,
        severity=severity,
        directions=np.where(is_down, np.where(is_up, "both", "down"), "up").tolist(),
    )


def _saved(detector: Detector) -> ModelState:
    """As JSON and plain arrays, since a stored model is never unpickled."""
    arrays: dict[str, np.ndarray] = {}

    def save(value: Any, name: str) -> Any:
        match value:
            case np.generic():
                return save(value.item(), name)
            case None | bool() | int() | float() | str():
                return value
            case np.ndarray() if value.dtype != object:
                arrays[key := f"a{len(arrays)}"] = value
                return {"array": key}
            case pd.Series() | pd.DataFrame():
                axes = [[axis.tolist(), list(axis.names)] for axis in value.axes]
                return {"pandas": save([value.to_numpy(), axes], name)}
            case dict():
                return {"dict": save(list(value.items()), name)}
            case tuple():
                return {"tuple": save(list(value), name)}
            case list():
                return [save(item, name) for item in value]
        raise TypeError(
            f"{name} holds a {type(value).__name__}, which cannot be saved; keep numbers, text, "
            "arrays, and series or frames of numbers, such as an estimator's coefficients"
        )

    learned = {name: save(v, name) for name, v in vars(detector).items() if name.endswith("_")}
    return ModelState(learned, arrays)


def _restored(state: ModelState) -> dict[str, Any]:
    def restore(value: Any) -> Any:
        match value:
            case {"array": key}:
                return state.arrays[key].copy()
            case {"pandas": parts}:
                cells, axes = restore(parts)
                indexes = [pd.Index(labels).set_names(names) for labels, names in axes]
                return (pd.Series if len(axes) == 1 else pd.DataFrame)(cells, *indexes)
            case {"dict": items}:
                return dict(restore(items))
            case {"tuple": items}:
                return tuple(restore(items))
            case list():
                return list(map(restore, value))
        return value

    return {name: restore(value) for name, value in state.description.items()}
