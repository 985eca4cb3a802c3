"""Gives a recorder's channels our names and units."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from pydantic import Field

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import name_key, tidy
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.core.settings.section import SettingsSection, parse_section
from rotorwatch.readers.recordings import units
from rotorwatch.readers.recordings.log import Column, Target
from rotorwatch.readers.tables.grid import quoted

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
        ours = units.unit_of(name)
        if rule.unit and ours and units.factor(rule.unit, ours) is None:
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
    chosen = dict(_matching(columns, declared, built_in))
    exact = dict(_matching(columns, {name: Target(name) for name in FIXED_CHANNELS}, {}))
    for source, target in (*chosen.items(), *exact.items(), *built_in.items()):
        if source in targets or any(target.name == other.name for other in targets.values()):
            continue
        ours, theirs = units.unit_of(target.name), target.unit or columns[source].unit
        if ours and theirs and units.factor(theirs, ours) is None:
            is_stated = source in chosen or source in exact
            if not is_stated or units.is_unit(theirs):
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
        ours = units.unit_of(target.name)
        factor = units.factor(target.unit, ours) or 1.0
        values = column.values
        if (target.scale, target.offset, factor) != (1, 0, 1):
            values = (values * target.scale + target.offset) * factor
        renamed[target.name] = Column(values, column.source, ours or target.unit, target.unit)
    return renamed


def _matching(
    columns: Mapping[str, Column], wanted: Mapping[str, Target], built_in: Mapping[str, Target]
) -> Iterator[tuple[str, Target]]:
    spellings = {_key(_BRACKETED.sub("", name)): name for name in reversed(list(columns))}
    spellings |= {_key(name): name for name in reversed(list(columns))}
    for theirs, target in wanted.items():
        if source := (theirs if theirs in columns else spellings.get(_key(theirs))):
            own = built_in.get(source)
            # Saying only what the format already says must not undo its sign or its unit.
            is_restated = own is not None and target == Target(own.name)
            yield source, built_in[source] if is_restated else target


def targets_by_name(columns: Mapping[str, Column], own: Mapping[str, Target]) -> dict[str, Target]:
    """A format's own channels, however the file spells them, and then those with common names."""
    found = dict(_matching(columns, own, {}))
    return found | {name: to for name, to in _by_common_name(columns) if name not in found}


def _by_common_name(columns: Mapping[str, Column]) -> Iterator[tuple[str, Target]]:
    found: dict[str, tuple[str, str]] = {}
    for name in columns:
        bare, unit = _BRACKETED.sub("", name), ""
        words = _LAST_WORD.fullmatch(bare)
        if _key(bare) not in _COMMON and words:
            bare, unit = words[1], "m/s" if words[2].lower() == "ms" else words[2]
        if not unit or units.is_unit(unit):
            found.setdefault(_key(bare), (name, unit))
    for key, ours in _COMMON.items():
        if key in found:
            yield found[key][0], Target(ours, found[key][1])
