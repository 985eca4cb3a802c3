"""Gives a recorder's channels our names and units, and each row its aircraft."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from pydantic import Field

from rotorwatch.core.channel_table import meaning_of, sources_of
from rotorwatch.core.errors import ConfigurationError, InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.core.names import find_channel, name_key, tidy
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.core.sections import SettingsSection, parse_section
from rotorwatch.core.units import factor, is_unit, unit_of
from rotorwatch.readers.recordings.log import EARLIEST_EPOCH_S, Block, Column, Log, Loss, Target
from rotorwatch.readers.tables.grid import quoted

RESERVED_NAMES = ("aircraft", "flight", "timestamp", "time_s")

_FIXED = {name_key(name): name for name in FIXED_CHANNELS}
_BRACKETED = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")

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


def targets_by_name(columns: Mapping[str, Column], recorder: str) -> dict[str, Target]:
    """A format's own channels, however the file spells them, and then those with common names."""
    own = {
        source.name: Target(ours, source.unit, source.scale, source.offset)
        for ours, sources in sources_of(recorder).items()
        for source in sources
    }
    found = {
        name: replace(target, unit="") if columns[name].unit else target
        for name, target in _matching(columns, own)
    }
    return found | {name: to for name, to in _by_common_name(columns) if name not in found}


def _by_common_name(columns: Mapping[str, Column]) -> Iterator[tuple[str, Target]]:
    found = [m for m in map(meaning_of, columns) if m and m.quantity in FIXED_CHANNELS]
    for meaning in sorted(found, key=lambda m: (FIXED_CHANNELS.index(m.quantity), m.rank)):
        unit = "" if columns[meaning.name].unit else meaning.unit
        yield meaning.name, Target(meaning.quantity, unit)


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
