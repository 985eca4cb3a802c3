"""A regular 2 kg hexacopter. The span is that of Dutta et al. (2020); the rest is our choice."""

import numpy as np

GRAVITY = 9.80665
AIR_DENSITY = 1.225

MASS = 2.0
INERTIA = np.array([[0.045], [0.045], [0.085]])
SPAN = 0.6096
DRAG_AREA = 0.02
HUB_HEIGHT = 0.05
"""Above the centre of gravity."""
AFT_BALANCE = 0.035
"""How far the centre of gravity is behind the middle of the rotors.

A regular hexacopter balanced in the middle can only just be trimmed with a rotor lost, and gusts
then spin it. Loading the rear rotors leaves a margin for the loss of rotor 1, 2 or 6.
"""

ROTORS = 6
BEARING = np.radians(60.0 * np.arange(ROTORS))[:, None]
"""Rotor 1 is in front, and the rest follow clockwise from above: 2 is right, 6 is left."""
HUB_X, HUB_Y = AFT_BALANCE + SPAN / 2 * np.cos(BEARING), SPAN / 2 * np.sin(BEARING)
SPIN = (-1.0) ** np.arange(ROTORS)[:, None]
"""+1 for a rotor that turns anticlockwise from above, and so yaws the aircraft to the right."""
GEOMETRY = {
    "motor_bearings_deg": [60 * at for at in range(ROTORS)],
    "clockwise_motors": [at + 1 for at in range(ROTORS) if SPIN[at, 0] < 0],
}
"""As a ``rotors`` table in fleet.toml gives it."""

ROTOR_INERTIA = 3e-5
MOTOR_LAG_S = 0.03
SPEED_RANGE = (50.0, 1250.0)
