"""The ways of finding a lift-off, by the channels that a recording has."""
