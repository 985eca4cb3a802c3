"""Prefect flows: order and fan-out only."""

from rotorwatch.offline import disable_telemetry

disable_telemetry()
