"""Gives a recorder's channels our names and units, and each row its aircraft."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from pydantic import Field

from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import find_channel, name_key, tidy
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.core.sections import SettingsSection, parse_section
from rotorwatch.readers.recordings.log import EARLIEST_EPOCH_S, Block, Column, Log, Loss, Target
from rotorwatch.readers.tables.grid import quoted

_FOOT_M = 0.3048
_KNOT_MS = 1852 / 3600

# By quantity: the size in SI units, and the spellings.
_QUANTITIES = (
    {
        _KNOT_MS: "kt kts kn knot knots kias kcas ktas",
        1.0: "m/s m/sec mps ms-1 m_s meters/second metres/second",
        0.01: "cm/s",
        1 / 3.6: "km/h kmh kph km/hr",
        0.44704: "mph",
        _FOOT_M: "ft/s ft/sec fps feet/sec",
        _FOOT_M / 60: "fpm ft/min ft/m feet/min feet/minute",
        1 / 60: "m/min",
    },
    {
        _FOOT_M: "ft feet foot",
        1.0: "m mt meter meters metre metres",
        0.01: "cm",
        0.001: "mm",
        1000.0: "km",
    },
    {math.pi / 180: "deg degs degree degrees °", 1.0: "rad radian radians"},
    {math.pi / 180: "deg/s deg/sec dps °/s", 1.0: "rad/s rad/sec"},
    {0.01: "% pct percent", 1.0: "fraction ratio"},
    {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us μs usec microsecond microseconds",
        1e-9: "ns nanoseconds",
        60.0: "min minutes",
        3600.0: "h hr hours",
    },
)
_UNITS = {
    spelling: (quantity, size)
    for quantity, sizes in enumerate(_QUANTITIES)
    for size, spellings in sizes.items()
    for spelling in spellings.split()
}
_DATUM = re.compile(r"\s+(baro|msl|amsl|agl|wgs|gps|true|mag|magnetic)$")
_SUFFIX_UNITS = {"kt": "kt", "ft": "ft", "fpm": "fpm", "pct": "%", "deg": "deg", "dps": "deg/s"}


def unit_of(channel: str) -> str:
    """The unit that a channel's name ends in, if it is one that we convert to.

    >>> unit_of("height_ft"), unit_of("on_ground")
    ('ft', '')
    """
    return _SUFFIX_UNITS.get(channel.rpartition("_")[2], "") if "_" in channel else ""


def factor(unit: str, to: str) -> float | None:
    """What to multiply by; ``None`` if either unit is unknown or they measure different things.

    >>> round(factor("m/s", "kt"), 4), factor("ft MSL", "ft"), factor("m", "kt")
    (1.9438, 1.0, None)
    """
    ours, theirs = (_UNITS.get(_spelling(name)) for name in (to, unit))
    if ours is None or theirs is None or ours[0] != theirs[0]:
        return None
    return theirs[1] / ours[1]


def is_unit(text: str) -> bool:
    return _spelling(text) in _UNITS


def _spelling(unit: str) -> str:
    return _DATUM.sub("", unit.strip().casefold().rstrip(".")).replace(" ", "")


RESERVED_NAMES = ("aircraft", "flight", "timestamp", "time_s")

# The better source comes first.
_COMMON_NAMES = {
    "airspeed_kt": "airspeed, indicated airspeed, airspeed indicated, ias, kias, "
    "calibrated airspeed, computed airspeed, cas, kcas, airspeed comp, airspeed computed, "
    "airspeed ind, airspeed cal, airspeed calibrated",
    "ground_speed_kt": "ground speed, gndspd, gps ground speed, gps speed, ground spd",
    "height_ft": "height, height agl, altitude agl, alt agl, agl, height above ground, "
    "radio altitude, radar altitude, altitude radio, radio height, radalt, ralt, "
    "altitude radio 1, altitude radio l, altitude radar, height above takeoff",
    "altitude_ft": "altitude, pressure altitude, altitude std, baro altitude, barometric altitude, "
    "altitude press, altitude pressure, altitude msl, alt msl, alt, gps altitude",
    "vertical_speed_fpm": "vertical speed, vert speed, vspd, vsi, rate of climb, climb rate",
    "collective_pct": "collective, collective position",
    "on_ground": "on ground, gear on ground, is on ground",
    "roll_deg": "roll, roll angle, roll attitude, bank angle",
    "pitch_deg": "pitch, pitch angle, pitch attitude",
    "yaw_deg": "yaw, yaw angle, heading, hdg, magnetic heading, true heading, "
    "heading mag, heading magnetic, compass heading",
}
_COMMON = {
    name_key(theirs): ours for ours, names in _COMMON_NAMES.items() for theirs in names.split(", ")
}
_FIXED = {name_key(name): name for name in FIXED_CHANNELS}
_BRACKETED = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_LAST_WORD = re.compile(r"(.+?)[\s_]+(m_s|[^\s_]+)")

_key = lru_cache(maxsize=20_000)(name_key)


class _Rule(SettingsSection):
    name: str = Field(min_length=1, max_length=200)
    unit: str = ""
    scale: float = Field(default=1.0, allow_inf_nan=False)
    offset: float = Field(default=0.0, allow_inf_nan=False)


def declared_channels(fleet: Fleet, type_name: str) -> dict[str, Target]:
    """``[types.TYPE.channels]``, checked: the recorder's name to ours."""
    declared = {}
    for theirs, given in fleet.types.get(type_name, {}).get("channels", {}).items():
        place = f"types.{type_name}.channels.{theirs}"
        values = given if isinstance(given, dict) else {"name": given}
        rule = parse_section(_Rule, values, source="fleet.toml", place=place)
        name = _FIXED.get(_key(rule.name), tidy(rule.name))
        if not name or name in RESERVED_NAMES:
            raise ConfigurationError(
                f"fleet.toml: {place}: {name!r} is not a channel; "
                "key and time columns are mapped in ingest.columns"
            )
        ours = unit_of(name)
        if rule.unit and ours and factor(rule.unit, ours) is None:
            raise ConfigurationError(
                f"fleet.toml: {place}: the unit {rule.unit!r} cannot be converted to {ours}"
            )
        declared[theirs] = Target(name, rule.unit, rule.scale, rule.offset)
    return declared


def map_channels(
    columns: Mapping[str, Column],
    known: Mapping[str, Target] | None,
    declared: Mapping[str, Target],
) -> tuple[dict[str, Target], list[str]]:
    """What becomes of each column that is renamed, and notes on anything doubtful.

    Each of our names goes to one column: one that fleet.toml declares, else one that already has
    the name, else the format's own. The rest keep the recorder's names.
    """
    targets: dict[str, Target] = {}
    notes, assumed = [], []
    built_in = dict(_by_common_name(columns)) if known is None else known
    built_in = {name: target for name, target in built_in.items() if name in columns}
    sources = {find_channel(theirs, columns): target for theirs, target in declared.items()}
    chosen = {
        source: _unless_restated(target, built_in.get(source))
        for source, target in sources.items()
        if source
    }
    exact = dict(_matching(columns, {name: Target(name) for name in FIXED_CHANNELS}))
    for source, target in (*chosen.items(), *exact.items(), *built_in.items()):
        if source in targets or any(target.name == other.name for other in targets.values()):
            continue
        ours, theirs = unit_of(target.name), target.unit or columns[source].unit
        if ours and theirs and factor(theirs, ours) is None:
            is_stated = source in chosen or source in exact
            if not is_stated or is_unit(theirs):
                notes.append(
                    f"{quoted(source)} is not read as {target.name}, "
                    f"because its unit {quoted(theirs)} cannot be converted"
                )
                continue
            theirs = ""
        if ours and not theirs and source not in chosen and source not in exact:
            assumed.append(f"{quoted(source)} as {target.name}")
        targets[source] = replace(target, unit=theirs)
    if assumed:
        notes.append(f"with no unit given, it was assumed: {', '.join(assumed)}")
    taken = {target.name for target in targets.values()}
    for name in columns.keys() - targets.keys():
        if name in taken or name in FIXED_CHANNELS:
            targets[name] = Target(f"{name} (recorded)", columns[name].unit)
    return targets, notes


def rename(columns: Mapping[str, Column], targets: Mapping[str, Target]) -> dict[str, Column]:
    renamed = {}
    for name, column in columns.items():
        if (target := targets.get(name)) is None:
            renamed[name] = column
            continue
        ours = unit_of(target.name)
        conversion = factor(target.unit, ours) or 1.0
        values = column.values
        if (target.scale, target.offset, conversion) != (1, 0, 1):
            values = (values * target.scale + target.offset) * conversion
        renamed[target.name] = Column(values, column.source, ours or target.unit, target.unit)
    return renamed


def _unless_restated(declared: Target, own: Target | None) -> Target:
    """Saying only what the format already says must not undo its sign or its unit."""
    return own if own is not None and declared == Target(own.name) else declared


def _matching(
    columns: Mapping[str, Column], wanted: Mapping[str, Target]
) -> Iterator[tuple[str, Target]]:
    spellings = {_key(_BRACKETED.sub("", name)): name for name in reversed(list(columns))}
    spellings |= {_key(name): name for name in reversed(list(columns))}
    for theirs, target in wanted.items():
        if source := (theirs if theirs in columns else spellings.get(_key(theirs))):
            yield source, target


def targets_by_name(columns: Mapping[str, Column], own: Mapping[str, Target]) -> dict[str, Target]:
    """A format's own channels, however the file spells them, and then those with common names."""
    found = dict(_matching(columns, own))
    return found | {name: to for name, to in _by_common_name(columns) if name not in found}


def _by_common_name(columns: Mapping[str, Column]) -> Iterator[tuple[str, Target]]:
    found: dict[str, tuple[str, str]] = {}
    for name in columns:
        bare, unit = _BRACKETED.sub("", name), ""
        words = _LAST_WORD.fullmatch(bare)
        if _key(bare) not in _COMMON and words:
            bare, unit = words[1], "m/s" if words[2].lower() == "ms" else words[2]
        if not unit or is_unit(unit):
            found.setdefault(_key(bare), (name, unit))
    for key, ours in _COMMON.items():
        if key in found:
            yield found[key][0], Target(ours, found[key][1])


def prepare(log: Log, aircraft: str, fleet: Fleet) -> list[Block]:
    """The log's usable rows, with our channel names. What is dropped is added to its losses.

    ``aircraft`` is for the rows that name none.
    """
    blocks = [_usable_rows(block, log) for block in log.blocks]
    blocks = [block for block in blocks if len(block)]
    _forget_unset_clock(blocks, log)
    by_type: dict[str, list[Block]] = {}
    for block in blocks:
        if block.aircraft is None and not aircraft:
            raise InputError(
                "it names no aircraft: put it in a subfolder of flights/ that is named after "
                "the aircraft, or give a table an aircraft column"
            )
        for type_name, rows in _by_type(block, aircraft, fleet):
            by_type.setdefault(type_name, []).append(rows)
    for type_name, group in by_type.items():
        columns = {name: column for block in group for name, column in block.columns.items()}
        targets, notes = map_channels(columns, log.known, declared_channels(fleet, type_name))
        log.notes += notes
        for block in group:
            block.columns = rename(block.columns, targets)
    return [block for group in by_type.values() for block in group]


def _usable_rows(block: Block, log: Log) -> Block:
    reasons = dict.fromkeys(block.lines[np.isnan(block.seconds)].tolist(), "its time is missing")
    reasons |= block.problems
    log.losses += [Loss(block.part, line, None, reason) for line, reason in reasons.items()]
    return block.take(~np.isin(block.lines, list(reasons))) if reasons else block


def _forget_unset_clock(blocks: list[Block], log: Log) -> None:
    """A clock that was never set still counts seconds, so the recording is kept with no date."""
    clocks = [block.epoch_s for block in blocks if block.epoch_s is not None]
    if clocks and not any((clock >= EARLIEST_EPOCH_S).any() for clock in clocks):
        log.notes.append("its clock was never set, so it has no date")
        for block in blocks:
            block.epoch_s = None


def _by_type(block: Block, aircraft: str, fleet: Fleet) -> Iterator[tuple[str, Block]]:
    if block.aircraft is None:
        yield fleet.type_of(aircraft), block
        return
    codes, names = pd.factorize(block.aircraft)
    names[names == ""] = aircraft
    block.aircraft = names[codes]
    type_codes, types = pd.factorize(
        np.array([fleet.type_of(name) for name in names], dtype=object)
    )
    for code, type_name in enumerate(types):
        yield type_name, block if len(types) == 1 else block.take(type_codes[codes] == code)
