"""A nonlinear hexacopter in turbulence. Start from ``flights.fly``.

Body axes point forward, right and down. Units are SI. The last axis of every array is the flight.
"""
