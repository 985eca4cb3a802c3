"""What training learns of one aircraft type, which is all that scoring needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rotorwatch.core.arrays import Floats, Ints
from rotorwatch.rotors import identification
from rotorwatch.rotors.detection import Detector
from rotorwatch.rotors.identification import Answer, State
from rotorwatch.rotors.references import Reference
from rotorwatch.rotors.resemblance import streak_limit
from rotorwatch.rotors.settings import RotorsTable, Settings
from rotorwatch.rotors.windows import Windows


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
            "likelihood": identification.by_likelihood(states, values, ends, windows, odds)
        } | identification.by_tests(states, self.table.channels, values, ends, windows)
