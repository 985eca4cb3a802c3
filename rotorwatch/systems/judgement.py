"""What any model has made of every flight of one system."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import pandas as pd

from rotorwatch.core.content import Chart
from rotorwatch.core.recording import Recording
from rotorwatch.systems.model import Cause, verdict_columns
from rotorwatch.systems.preparation import Unusable
from rotorwatch.systems.rule import Verdict
from rotorwatch.systems.selection import Flight, FlightKey, Role, split_faults


@dataclass(frozen=True)
class Judgement(ABC):
    flights: Sequence[Flight]
    """In time order."""

    @cached_property
    @abstractmethod
    def results(self) -> dict[FlightKey, Verdict | Unusable]: ...

    @cached_property
    @abstractmethod
    def causes(self) -> dict[FlightKey, list[Cause]]:
        """For each abnormal flight."""

    @cached_property
    @abstractmethod
    def roles(self) -> Mapping[FlightKey, Role]:
        """Of the sound flights that the model rests on. Empty if there is no model."""

    @abstractmethod
    def false_alarms(self) -> list[bool]:
        """Which of the sound flights are flagged, when the model has not learned them."""

    @abstractmethod
    def why_blunt(self, flight: Flight) -> str:
        """Why a fault on this flight might well be missed; empty if there is no such reason."""

    @abstractmethod
    def method(self) -> str:
        """How a flight is judged, in a sentence."""

    @abstractmethod
    def evidence(self, flight: Flight) -> dict[str, str]:
        """For an abnormal flight, as is ``chart``."""

    @abstractmethod
    def chart(self, flight: Flight, recording: Recording) -> Chart: ...

    @cached_property
    def verdicts(self) -> dict[FlightKey, Verdict]:
        return {key: result for key, result in self.results.items() if isinstance(result, Verdict)}

    def faults_found(self) -> list[bool]:
        """Of the labelled faults that may shape a choice. One with no verdict is missed."""
        return [flight.key in self.causes for flight in split_faults(self.flights)[0]]

    def health(self) -> pd.DataFrame:
        return pd.DataFrame(
            vars(flight)
            | verdict_columns(self.results[flight.key])
            | {"role": self.roles[flight.key].value if flight.key in self.roles else None}
            for flight in self.flights
        )

    def cause_rows(self) -> pd.DataFrame:
        return pd.DataFrame(
            {"aircraft": aircraft, "flight": flight, "rank": rank, **asdict(cause)}
            for (aircraft, flight), causes in self.causes.items()
            for rank, cause in enumerate(causes, start=1)
        )
