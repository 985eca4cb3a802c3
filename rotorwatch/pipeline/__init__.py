"""The runner, the steps of a night, and for each analysis what it loads and stores."""

from rotorwatch.core.offline import disable_telemetry

disable_telemetry()
