"""Thin, named Prefect tasks: one for each step of a night, and one for each analysis."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
