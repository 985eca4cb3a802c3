"""Every kind of input, in loading order."""

from pkgutil import resolve_name

from rotorwatch.core.analyses import ANALYSES
from rotorwatch.ingest.kinds.flight_state import FlightState
from rotorwatch.ingest.kinds.flights import Flights
from rotorwatch.ingest.kinds.indicators import Indicators
from rotorwatch.ingest.kinds.kind import InputKind
from rotorwatch.ingest.kinds.small_tables import Aircraft, Labels, Limits, Maintenance


def input_kinds() -> dict[str, InputKind]:
    """By folder. Aircraft come first, because a type decides how its recordings are read."""
    shared = (Aircraft(), Indicators(), FlightState(), Maintenance(), Limits(), Labels(), Flights())
    own = (resolve_name(name)() for analysis in ANALYSES for name in analysis.inputs)
    return {kind.folder: kind for kind in (*shared, *own)}
