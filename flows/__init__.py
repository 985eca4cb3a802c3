"""Prefect flows: order and fan-out only."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
