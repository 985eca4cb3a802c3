"""Runs the ``flights`` suite on one file, and drops the rows and samples that fail it."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.arrays import Ints
from rotorwatch.core.wording import count
from rotorwatch.ingest.checks import Checker, CheckResult
from rotorwatch.ingest.streams import Stream
from rotorwatch.readers.recordings.channels import RESERVED_NAMES
from rotorwatch.readers.recordings.log import Block, Log, Loss

_SUITE = "flights"
_ROW_COLUMNS = (*RESERVED_NAMES, "seconds_since_1970", "days_in_future")
# Far beyond any date that passes, and within what a timestamp can hold.
_FURTHEST_EPOCH_S = 9e9


def check_logs(logs: list[Log], aircraft: str, checker: Checker) -> str | None:
    """Validate the logs as one table. Returns why the file fails as a whole, if it does."""
    places = [(log, block) for log in logs for block in log.blocks]
    if not places:
        return None
    rules = checker.rules[_SUITE]
    # A recorder has hundreds of channels, and only those that a rule names need be laid out.
    named = {name for rule in rules for name in rule.columns_read}
    is_whole = any(not rule.columns for rule in rules)
    streams = [
        Stream(
            _frame(block, log, aircraft, [n for n in block.columns if is_whole or n in named]),
            block.seconds,
            clock=id(log if block.aircraft is None else block),
        )
        for log, block in places
    ]
    starts = np.cumsum([0, *(len(block) for _, block in places)])
    rejected: list[dict[int, str]] = [{} for _ in places]
    for result in checker.check_streams(_SUITE, streams, _ROW_COLUMNS):
        if result.warns:
            extent = f" in {count(len(result.rows), 'row')}" if len(result.rows) else ""
            logs[0].notes.append(result.message + extent)
        elif result.rejects and not len(result.rows):
            return result.message
        elif result.rejects:
            owners = np.searchsorted(starts, result.rows, side="right") - 1
            for at in np.unique(owners):
                rows = result.rows[owners == at] - starts[at]
                rejected[at] = _apply(result, rows, *places[at]) | rejected[at]
    reasons = iter(rejected)
    for log in logs:
        log.blocks = [_without(next(reasons), block, log) for block in log.blocks]
    return None


def _frame(block: Block, log: Log, aircraft: str, channels: list[str]) -> pd.DataFrame:
    readings = {name: block.columns[name].values for name in channels}
    # A table's blocks are different aircraft; a log's are its types of message, on one clock.
    start_s = min(
        each.seconds.min() for each in (log.blocks if block.aircraft is None else [block])
    )
    frame: dict[str, Any] = readings | {"time_s": block.seconds - start_s, "aircraft": aircraft}
    for name, cells in (("aircraft", block.aircraft), ("flight", block.flights)):
        if cells is not None:
            frame[name] = pd.Series(cells, dtype="str").replace("", None)
    if block.epoch_s is not None:
        micros = np.clip(block.epoch_s, -_FURTHEST_EPOCH_S, _FURTHEST_EPOCH_S) * 1e6
        frame["timestamp"] = micros.astype("datetime64[us]")
        # Great Expectations compares times one by one, at many times the cost of all other checks.
        frame["seconds_since_1970"] = block.epoch_s
        now_s = clock.now().replace(tzinfo=dt.UTC).timestamp()
        frame["days_in_future"] = (block.epoch_s - now_s) / 86_400
    return pd.DataFrame(frame, copy=False)


def _apply(result: CheckResult, rows: Ints, log: Log, block: Block) -> dict[int, str]:
    """Drop the samples at fault. Returns the rows that are at fault as a whole, and why."""
    names = result.rule.columns
    if len(names) != 1 or names[0] in _ROW_COLUMNS:
        return dict.fromkeys(rows.tolist(), result.message)
    name, column = names[0], block.columns[names[0]]
    is_empty = np.isnan(column.values[rows])
    samples = rows[~is_empty]
    log.losses += [
        Loss(block.part, line, name, f"{result.message}: {value:g}")
        for line, value in zip(block.lines[samples].tolist(), column.values[samples], strict=True)
    ]
    values = column.values.copy()
    values[samples] = np.nan
    block.columns[name] = replace(column, values=values)
    if len(samples) > np.isfinite(values).sum():
        log.notes.append(f"{result.message} in most of its samples; check its sensor and its unit")
    return dict.fromkeys(rows[is_empty].tolist(), result.message)


def _without(reasons: dict[int, str], block: Block, log: Log) -> Block:
    if not reasons:
        return block
    log.losses += [Loss(block.part, int(block.lines[at]), None, why) for at, why in reasons.items()]
    return block.take(np.delete(np.arange(len(block)), list(reasons)))
