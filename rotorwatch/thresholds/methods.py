"""The threshold methods, by name."""

from rotorwatch.thresholds.conditioned.method import ConditionedThresholds
from rotorwatch.thresholds.fixed import DensityThresholds, LegacyThresholds, ZScoreThresholds
from rotorwatch.thresholds.flight_state import FlightStateThresholds
from rotorwatch.thresholds.verdicts import Method

_ALL: tuple[type[Method], ...] = (
    LegacyThresholds,
    ZScoreThresholds,
    DensityThresholds,
    FlightStateThresholds,
    ConditionedThresholds,
)
METHODS = {method.name: method for method in _ALL}
