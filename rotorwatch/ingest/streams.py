"""Which rows a user's rule sees, in a file whose channels come in streams with their own times.

Laid end to end, a log's types of message make a table that is mostly padding, and whose clock
starts again at each type. A rule is shown only the rows that hold what it is about.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.ingest.suites import Rule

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
