"""Which rows a rule has to see: the few values that decide it, or those of its own stream.

Every value is in a range if the lowest and the highest are, and in a set if each distinct one is.
So Great Expectations can judge a million rows from a handful, and need not judge again what lies
within values that it has accepted, or a range that it has applied. Only a rule that fails
has to see every row.

Laid end to end, a log's types of message make a table that is mostly padding, and whose clock
starts again at each type. A rule is shown only the rows that hold what it is about.
"""

import datetime as dt
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.ingest.checks.suites import Rule

_MAX_DISTINCT = 1000
_SIMPLE_ARGUMENTS = {
    "column", "min_value", "max_value", "strict_min", "strict_max", "value_set", "type_",
}  # fmt: skip


@dataclass(frozen=True)
class Extent:
    rows: list[int]
    """Where the deciding values are."""
    members: frozenset[Any] = frozenset()
    bounds: tuple[Any, ...] = ()
    """The lowest and highest value; empty where there is none."""

    def is_within(self, other: "Extent") -> bool:
        return self.members <= other.members and self.joined(other).bounds == other.bounds

    def joined(self, other: "Extent") -> "Extent":
        bounds = self.bounds + other.bounds
        return Extent([], self.members | other.members, bounds and (min(bounds), max(bounds)))


def extent_of(rule: Rule, frame: pd.DataFrame) -> Extent | None:
    """``None`` for a rule that needs the whole frame."""
    arguments = rule.definition["kwargs"]
    if "column" not in arguments or not arguments.keys() <= _SIMPLE_ARGUMENTS:
        return None
    column = frame.get(arguments["column"])
    match rule.definition["type"].removeprefix("expect_column_values_to_"):
        case "not_be_null":
            rows = np.flatnonzero(column.isna().to_numpy())[:1].tolist()
            return Extent(rows, frozenset(["null"] if rows else []))
        case "be_of_type" if column.dtype.kind in "biuf":
            return Extent([], frozenset([str(column.dtype)]))
        case "be_of_type" if isinstance(column.dtype, pd.CategoricalDtype):
            rows = np.flatnonzero(column.notna().to_numpy())[:1].tolist()
            return Extent(rows, frozenset([str(column.cat.categories.dtype)] if rows else []))
        case "be_in_set" if column.dtype == bool:
            rows = sorted({int(column.to_numpy().argmin()), int(column.to_numpy().argmax())})
            return Extent(rows, frozenset(column.to_numpy()[rows].tolist()))
        case "be_in_set":
            distinct = column.drop_duplicates().dropna()
            is_few = len(distinct) <= _MAX_DISTINCT
            return Extent(distinct.index.tolist(), frozenset(distinct)) if is_few else None
        case "be_between" if column.dtype.kind in "iufM":
            values = column.to_numpy()
            known = np.flatnonzero(values == values)
            cells = values if len(known) == len(values) else values[known]
            rows = known[[cells.argmin(), cells.argmax()]].tolist() if len(known) else []
            return Extent(rows, bounds=tuple(column.array[row] for row in rows))
    return None


def stated_extent(rule: Rule, seen: Extent, parameters: Mapping[str, Any]) -> Extent:
    """The whole range of a rule that has passed ``seen``, where its limits are plain."""
    arguments = rule.definition["kwargs"]
    if not seen.bounds or arguments.get("strict_min") or arguments.get("strict_max"):
        return seen
    low, high = (
        parameters.get(bound.get("$PARAMETER", "")) if isinstance(bound, dict) else bound
        for bound in (arguments.get("min_value", -np.inf), arguments.get("max_value", np.inf))
    )
    kind = dt.datetime if isinstance(seen.bounds[0], dt.datetime) else int | float
    is_plain = isinstance(low, kind) and isinstance(high, kind)
    return Extent([], bounds=(low, high)) if is_plain else seen


_WITHIN_A_STREAM = ("_to_be_increasing", "_to_be_decreasing", "_to_be_unique")


@dataclass(frozen=True, eq=False)
class Stream:
    """Rows that share their times: a table, or one type of message."""

    frame: pd.DataFrame
    seconds: Floats
    clock: Hashable
    """Equal for streams whose ``seconds`` can be compared."""


def frames_for(
    rule: Rule, streams: Sequence[Stream], row_columns: Collection[str]
) -> list[pd.DataFrame]:
    """The tables to judge, indexed by each row's position among those of all the streams.

    The rows are those of the first channel that the rule names. ``row_columns`` are no channels.
    """
    names = rule.columns_read
    lead = next((name for name in names if name not in row_columns), names[0])
    frames, start = [], 0
    for stream in streams:
        if lead in stream.frame:
            frame = _with_columns(stream, names, streams)
            frames += [frame.set_axis(frame.index + start)] if len(frame) else []
        start += len(stream.frame)
    if len(frames) > 1 and not rule.definition["type"].endswith(_WITHIN_A_STREAM):
        return [pd.concat(frames)]
    return frames


def _with_columns(stream: Stream, names: Sequence[str], streams: Sequence[Stream]) -> pd.DataFrame:
    """A column of another stream gives its latest value. Rows before its first are left out."""
    frame = stream.frame[[name for name in names if name in stream.frame]].reset_index(drop=True)
    is_known = np.ones(len(frame), dtype=bool)
    for name in names:
        if name in frame:
            continue
        sources = [
            other.frame[name].set_axis(other.seconds).dropna()
            for other in streams
            if other.clock == stream.clock and name in other.frame
        ]
        if not any(map(len, sources)):
            return frame.iloc[:0]
        samples = pd.concat(sources).sort_index(kind="stable")
        latest = samples.index.searchsorted(stream.seconds, side="right") - 1
        frame[name] = samples.to_numpy()[latest]
        is_known &= latest >= 0
    return frame[is_known]
