"""When the pilot or the autopilot asked for the motion, which is then no sign of a fault."""

import numpy as np

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.recording import Channel, Recording

_STICK_PCT, _DEMAND_DEG, _DEMAND_DPS = 5, 5, 20
_COMMANDS = {
    **{f"stick_{axis}_pct": _STICK_PCT for axis in ("roll", "pitch", "yaw", "throttle")},
    **{f"desired_{axis}_deg": _DEMAND_DEG for axis in ("roll", "pitch", "yaw")},
}
"""Each, and the least change of it within a second that is a manoeuvre."""
_RATE_COMMANDS = {f"desired_{axis}_rate_dps": _DEMAND_DPS for axis in ("roll", "pitch", "yaw")}
COMMAND_CHANNELS = (*_COMMANDS, *_RATE_COMMANDS, "ground_speed_kt")
_SETTLING_S = 3
"""An aircraft brakes and levels for this long after a stick is let go."""
_FOLLOWED_DEG = 15
_SPEED_CHANGE_KT = 0.5


def is_commanded(recording: Recording, times_s: Floats) -> Bools:
    """From each change of command until the aircraft has settled, as long as it obeys."""
    channels = recording.channels
    commands = {name: least for name, least in _COMMANDS.items() if name in channels}
    # Flown by attitude, a demanded rate also holds the correction of whatever upsets the aircraft.
    commands = commands or {name: n for name, n in _RATE_COMMANDS.items() if name in channels}
    is_asked = np.zeros(len(times_s), dtype=bool)
    for name, least in commands.items():
        is_asked |= _has_changed(channels[name], least, times_s, wraps=name == "desired_yaw_deg")
    if "stick_pitch_pct" in commands and (speed := channels.get("ground_speed_kt")):
        # These logs do not hold what their autopilot asks for, but it tilts only to change speed.
        is_asked |= _has_changed(speed, _SPEED_CHANGE_KT, times_s)
    for axis in ("roll", "pitch"):
        wanted, flown = channels.get(f"desired_{axis}_deg"), channels.get(f"{axis}_deg")
        if wanted and flown:
            is_lost = np.abs(flown.values - wanted.resample(flown.times_s)) > _FOLLOWED_DEG
            is_asked &= ~_is_soon_after(_held_for_a_second(flown.times_s, is_lost), times_s)
    return is_asked


def _has_changed(command: Channel, least: float, times_s: Floats, *, wraps: bool = False) -> Bools:
    values = np.unwrap(command.values, period=360) if wraps else command.values
    before = [np.interp(command.times_s - lag_s, command.times_s, values) for lag_s in (0.3, 1)]
    is_change = np.abs(values - before).max(axis=0) > least
    # It began up to a second before it had grown so far.
    return _is_soon_after(command.times_s[is_change], times_s, lead_s=1)


def _held_for_a_second(times_s: Floats, holds: Bools) -> Floats:
    """The times at which it has. An aircraft that obeys lags a sharp command by less."""
    since_s = np.maximum.accumulate(np.where(holds, times_s[0], times_s))
    return times_s[times_s - since_s >= 1]


def _is_soon_after(moments_s: Floats, times_s: Floats, lead_s: float = 0) -> Bools:
    begun = moments_s.searchsorted(times_s + lead_s, "right")
    return begun > moments_s.searchsorted(times_s - _SETTLING_S)
