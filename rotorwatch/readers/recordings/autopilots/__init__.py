"""The logs of ArduPilot and PX4."""
