"""What rules can name besides a log's own channels, and the channels that these are made from."""

from collections.abc import Collection, Iterable, Mapping

from rotorwatch.core.airframe import motor_channels
from rotorwatch.core.channel_table import meaning_of
from rotorwatch.core.engine_channels import find_engine_channels
from rotorwatch.core.names import name_key
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.events.quantities import crewed, drone, motors, piston
from rotorwatch.signals.phases import PHASE_CHANNELS

QUANTITIES = crewed.QUANTITIES | piston.QUANTITIES | drone.QUANTITIES | motors.QUANTITIES


def channels_read(
    names: Collection[str], units: Mapping[str, str], in_rules: Iterable[str]
) -> list[str]:
    """Those of a log's channels, which may be thousands, that a scan can use."""
    wanted = {
        *FIXED_CHANNELS,
        *PHASE_CHANNELS,
        *drone.CHANNELS,
        *QUANTITIES,
        *motor_channels(names),
        *in_rules,
    }
    keys = {name_key(name) for name in set(in_rules) - QUANTITIES.keys() - set(names)}
    wanted |= {found.name for found in find_engine_channels(names, units)}
    return [n for n in names if n in wanted or meaning_of(n) or (keys and name_key(n) in keys)]
