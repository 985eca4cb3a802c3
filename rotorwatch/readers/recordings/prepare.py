"""Gives each row of a log its aircraft, and each channel our name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rotorwatch.core.errors import InputError
from rotorwatch.core.fleet import Fleet
from rotorwatch.readers.recordings.channels import declared_channels, map_channels, rename
from rotorwatch.readers.recordings.log import EARLIEST_EPOCH_S, Block, Log, Loss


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
