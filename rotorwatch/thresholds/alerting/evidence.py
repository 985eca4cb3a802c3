"""One method's verdicts on one history, with what the alerts and the report need to read them."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Bools, Floats
from rotorwatch.core.history import RENEWING_EVENTS, ComponentHistory, records_of
from rotorwatch.signals.sensors import QualityFlag, sensor_faults
from rotorwatch.thresholds.verdicts import Verdicts

_SAMPLE_OPERATIONS = 4000


@dataclass(frozen=True)
class Evidence:
    history: ComponentHistory
    verdicts: Verdicts
    events: pd.DataFrame
    """Maintenance, to mark on charts."""
    floors: Collection[str] = ()
    """The indicators whose limit is a floor, even if the method watches them for a rise."""

    @cached_property
    def events_by_aircraft(self) -> dict[str, list[tuple[np.datetime64, str]]]:
        events, found = self.events, defaultdict(list)
        times = events["timestamp"].to_numpy()
        for aircraft, time, event in zip(events["aircraft"], times, events["event"], strict=True):
            found[aircraft].append((time, event))
        return found

    @cached_property
    def last_renewals(self) -> dict[str, np.datetime64]:
        renewals = records_of(self.history.events, RENEWING_EVENTS)
        return dict(sorted((each["aircraft"], each["timestamp"]) for each in renewals))

    @cached_property
    def sensor_faults(self) -> list[QualityFlag]:
        return sensor_faults(self.history)

    @cached_property
    def is_trusted(self) -> Bools:
        """Judged as a level, and not read from a stuck or dead sensor."""
        trusted, operation_of = self.verdicts.is_judged, self.history.acquisitions.operation_of
        trusted[:, self.history.is_derived] = False
        for fault in self.sensor_faults:
            column = self.history.indicators.index(fault.indicator or "")
            # Where a fall is the fault, it may be the part's as well as the sensor's.
            if not (fault.still_responds and self.direction(column) == "down"):
                trusted[operation_of[fault.rows], column] = False
        return trusted

    def direction(self, column: int) -> str:
        return self.verdicts.directions[column] if self.verdicts.directions else "up"

    def normal(self, rows: Any, column: int) -> Any:
        """What a healthy part reads: in that flight state, where the method knows."""
        expected = self.verdicts.expected
        return self.fleet_band[1, column] if expected is None else expected[rows, column]

    def excess(self, rows: Any, column: int) -> Any:
        return self.verdicts.values[rows, column] - self.normal(rows, column)

    @cached_property
    def alarms(self) -> Bools:
        return self.verdicts.alarms & self.is_trusted

    @cached_property
    def _sample(self) -> slice:
        return slice(None, None, len(self.verdicts.values) // _SAMPLE_OPERATIONS + 1)

    @cached_property
    def fleet_band(self) -> Floats:
        """Shape (3, indicators): the 5th, 50th and 95th percentile of readings with no alarm."""
        values, alarms = self.verdicts.values[self._sample], self.verdicts.alarms[self._sample]
        return _column_percentiles(np.where(alarms, np.nan, values), [5, 50, 95])

    @cached_property
    def margins(self) -> Floats:
        """How far each indicator's threshold lies from its normal reading."""
        margins = np.abs(self.verdicts.base_thresholds - self.fleet_band[1])
        if self.verdicts.expected is None:
            return margins
        room = self.verdicts.thresholds[self._sample] - self.verdicts.expected[self._sample]
        # Within a run of alarms, a weak reading's threshold is at what was expected.
        return _column_percentiles(np.where(room == 0, np.nan, np.abs(room)), [50])[0]

    @cached_property
    def severity(self) -> Floats:
        """The evidence as a multiple of its limit; zero where the reading is not trusted."""
        severity = self.verdicts.severity
        if severity is None:
            with np.errstate(all="ignore"):
                severity = 1 + (self.verdicts.values - self.verdicts.thresholds) / self.margins
        trusted = np.where(self.is_trusted, severity, 0)
        if not np.isfinite(trusted).all():
            np.nan_to_num(trusted, copy=False, posinf=1e6, neginf=0)
        return trusted


def _column_percentiles(matrix: Floats, percents: list[int]) -> Floats:
    columns = (column[np.isfinite(column)] for column in matrix.T)
    found = [np.percentile(c, percents) if len(c) else [np.nan] * len(percents) for c in columns]
    return np.array(found).T
