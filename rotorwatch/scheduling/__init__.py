"""A workspace on a Prefect server: its deployments, and the records of its runs."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
