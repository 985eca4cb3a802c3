"""What training learns of one aircraft type, and how that is saved."""

from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.core.model_state import ModelState
from rotorwatch.rotors.motion import known_faults
from rotorwatch.rotors.motion.detection import Detector
from rotorwatch.rotors.motion.known_faults import Answer, State, streak_limit
from rotorwatch.rotors.motion.windows import Windows
from rotorwatch.rotors.references import Reference
from rotorwatch.rotors.settings import RotorsTable, Settings


def flatten(model: "Fitted") -> ModelState:
    """Each array leaves its key in the description."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(array: np.ndarray) -> str:
        arrays[key := f"a{len(arrays)}"] = array
        return key

    return ModelState(to_jsonable_python(model, fallback=set_aside), arrays)


def rebuild(kind: Any, saved: Any, arrays: dict[str, np.ndarray]) -> Any:
    if kind in (bool, int, float, str):
        return saved
    if get_origin(kind) is dict:
        return {name: rebuild(get_args(kind)[1], item, arrays) for name, item in saved.items()}
    if get_origin(kind) is tuple:
        return tuple(rebuild(get_args(kind)[0], item, arrays) for item in saved)
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind.model_validate(saved)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        return kind(**{name: rebuild(hints[name], item, arrays) for name, item in saved.items()})
    return arrays[saved]


@dataclass(frozen=True, eq=False)
class Fitted:
    table: RotorsTable
    settings: Settings
    rate_hz: float
    detector: Detector
    states: dict[str, State]
    """The healthy state, then each known fault."""
    healthy_streak: int = 0
    """The most windows in a row of a healthy flight that looked like a known fault."""
    notes: tuple[str, ...] = ()
    """What an analyst should know of the labelled flights."""
    source: str = ""
    """A digest of what it was fitted from, for whoever decides when to refit."""
    references: tuple[Reference, ...] = ()
    """The type's, then each aircraft's. A model from 0.1.0 has none, and tests the motion alone."""
    first_flights: tuple[str, ...] = ()
    """The unlabelled flights that the motion was learned from, where none is labelled healthy."""
    odd_flights: tuple[str, ...] = ()
    """The healthy flights that were set apart from the rest."""

    @cached_property
    def windows(self) -> Windows:
        return Windows.of(self.settings, self.rate_hz)

    @property
    def limits(self) -> Floats:
        """For each of ``scorer.STATISTICS``."""
        return np.append(self.detector.limits, streak_limit(self.windows, self.healthy_streak))

    @property
    def method(self) -> str:
        """The method whose answer is the verdict's."""
        chosen = self.settings.identify_by
        return chosen if chosen == "likelihood" else f"vector {chosen}"

    def identify(self, values: Floats, ends: Ints) -> dict[str, list[Answer]]:
        """Every method's answer for each window of modelled samples."""
        odds, states, windows = self.settings.decisive_odds, self.states, self.windows
        return {
            "likelihood": known_faults.by_likelihood(states, values, ends, windows, odds)
        } | known_faults.by_tests(states, self.table.channels, values, ends, windows)
