"""Every kind of input, in loading order."""

from rotorwatch.ingest.kinds.flight_state import FlightState
from rotorwatch.ingest.kinds.flights import Flights
from rotorwatch.ingest.kinds.indicators import Indicators
from rotorwatch.ingest.kinds.kind import InputKind
from rotorwatch.ingest.kinds.small_tables import Aircraft, Labels, Limits, Maintenance
from rotorwatch.ingest.kinds.vibration import Vibration


def input_kinds() -> dict[str, InputKind]:
    """By folder. Aircraft come first, because a type decides how its recordings are read."""
    kinds = (Aircraft, Indicators, FlightState, Maintenance, Limits, Labels, Flights, Vibration)
    return {kind.folder: kind() for kind in kinds}
