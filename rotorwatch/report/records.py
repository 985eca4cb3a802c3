"""What the report says of records that were rejected, matched nothing, were removed or joined."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd

from rotorwatch.alerts.news import NEWS_LASTS
from rotorwatch.core.content import Table
from rotorwatch.core.wording import count, listing
from rotorwatch.warehouse.connection import Warehouse

_NAMED = 2


@dataclass(frozen=True)
class Records:
    headlines: dict[str, str]
    """For the first screen: a few words, and a sentence."""
    tables: list[Table]


def gather_records(warehouse: Warehouse, run_started_at: dt.datetime) -> Records:
    """Maintenance that did not count comes first: without it, a new part looks like a fault."""
    since = run_started_at - NEWS_LASTS
    rejected, unmatched, removals, spellings = (
        warehouse.frame(f"report_records.{name}", since=since)
        for name in ("rejected_maintenance", "unmatched", "removals", "spellings")
    )
    # An inspection changes no result, and every log has many of parts that nothing measures.
    mattering = unmatched[unmatched.pop("matters")]
    fresh_removals, joined = (frame[frame.pop("is_news")] for frame in (removals, spellings))
    headlines = {
        "Maintenance rejected": _rejected(rejected),
        "Unmatched records": _unmatched(mattering),
        "Rows removed": listing(
            (
                f"{count(row.Records, 'record')} {row.Why} in {row.File}"
                for row in fresh_removals.itertuples()
            ),
            _NAMED,
        ),
        "Names joined": listing(
            (f"{row.Spelling} is read as {row.Name}" for row in joined.itertuples()), _NAMED
        ),
    }
    tables = {
        "Maintenance records that were rejected": rejected,
        "Records that match no data": unmatched,
        "Rows removed, which rotorwatch removed can restore": removals,
        "Spellings that are read as one name": spellings,
    }
    return Records(
        {title: text for title, text in headlines.items() if text},
        [Table.of(title, frame) for title, frame in tables.items() if len(frame)],
    )


def _rejected(rows: pd.DataFrame) -> str:
    if rows.empty:
        return ""
    first = rows.iloc[0]
    more = f"; and {count(len(rows) - 1, 'more record')}" if len(rows) > 1 else ""
    return f"{first['File']} line {first['Line']}: {first['Why']}{more}"


def _unmatched(rows: pd.DataFrame) -> str:
    names = [
        f"{row.Kind} {row.Name}" + ("" if pd.isna(row.Nearest) else f" (nearest: {row.Nearest})")
        for row in rows.drop_duplicates(["Kind", "Name"]).itertuples()
    ]
    return f"no data has {listing(names, _NAMED)}" if names else ""
