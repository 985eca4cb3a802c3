"""Prefect tasks: load from the warehouse, call the library, store and log."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
