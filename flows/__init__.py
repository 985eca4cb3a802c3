"""Prefect flows: the order of the steps, and nothing else."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
