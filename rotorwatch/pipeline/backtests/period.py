"""The days that a back-test covers."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from rotorwatch.core import clock
from rotorwatch.core.arrays import Times
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.workspace import Workspace
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.decisions import Decisions


@dataclass(frozen=True)
class Period:
    days: list[dt.date]
    """The first, the last, and those between that bring data or a record."""
    recorded_at: dict[tuple[str, pd.Timestamp], dt.datetime]
    """By aircraft and the work's own time: when it was entered on the desk, if that was later."""

    @classmethod
    def of(
        cls, warehouse: Warehouse, workspace: Workspace, first: dt.date | None, last: dt.date | None
    ) -> Self:
        data = [day for (day,) in warehouse.execute("backtests.data_days").fetchall() if day]
        if not data:
            raise ConfigurationError("there is no data to replay; run rotorwatch ingest first")
        if first and last and first > last:
            raise ConfigurationError(f"--from {first} is after --to {last}")
        if (first and first > data[-1]) or (last and last < data[0]):
            raise ConfigurationError(f"those days have no data: it is from {data[0]} to {data[-1]}")
        entries = Decisions(workspace).read("entries_in_force", until=clock.END_OF_TIME.isoformat())
        recorded_at = {
            (row["aircraft"], pd.Timestamp(row["timestamp"])): max(
                dt.datetime.fromisoformat(row[name]) for name in ("timestamp", "recorded_at")
            )
            for row in entries
        }
        news = {*data, *(time.date() for time in recorded_at.values())}
        news.update(day for (day,) in warehouse.execute("backtests.maintenance_days").fetchall())
        first, last = max(first or data[0], data[0]), min(last or max(news), max(news))
        return cls(sorted({first, last, *(day for day in news if first < day < last)}), recorded_at)

    @property
    def since(self) -> dt.datetime:
        return dt.datetime.combine(self.days[0], dt.time())

    @property
    def until(self) -> dt.datetime:
        return clock.end_of(self.days[-1])

    @property
    def ends(self) -> Times:
        return np.array([clock.end_of(day) for day in self.days], "datetime64[us]")

    def steps(self, step_days: int) -> list[dt.date]:
        """Counted from the first day, so that later data moves no earlier step."""
        first, last = self.days[0], self.days[-1]
        offsets = {-(-(day - first).days // step_days) * step_days for day in self.days}
        return sorted({first + dt.timedelta(min(each, (last - first).days)) for each in offsets})

    def known_at(self, events: pd.DataFrame) -> Times:
        keys = zip(events["aircraft"], events["timestamp"], strict=True)
        return np.array([self.recorded_at.get(key, key[1]) for key in keys], "datetime64[us]")
