"""For a notebook: load a component's readings, and score any alarms on them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rotorwatch.backtest import intervals
from rotorwatch.backtest.comparison import estimates_of
from rotorwatch.backtest.results import Scores, tallies_of
from rotorwatch.core import clock
from rotorwatch.core.errors import ConfigurationError
from rotorwatch.core.history import ComponentHistory
from rotorwatch.core.text.wording import listing
from rotorwatch.core.workspace import Workspace
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.thresholds.detectors import Readings
from rotorwatch.thresholds.metrics import Windows
from rotorwatch.thresholds.settings import Settings
from rotorwatch.warehouse.fleet import stored_fleet
from rotorwatch.warehouse.histories import Histories
from rotorwatch.warehouse.reading import open_published


@dataclass(frozen=True)
class LoadedReadings(Readings):
    """With what scoring needs, which a detector is never shown."""

    history: ComponentHistory
    windows: Windows


def load_readings(
    workspace: str | Path, component: str, *, type: str | None = None
) -> LoadedReadings:
    """The component's indicators on every aircraft of a type, each with its flight state.

    ``type`` is needed only if several types have the component.
    """
    space = Workspace(Path(workspace).expanduser().resolve())
    if not space.warehouse_file.exists():
        raise ConfigurationError(f"{space.root} has no warehouse; run rotorwatch ingest first")
    settings = WorkspaceSettings.load(space.settings_file).of(Settings)
    with open_published(space) as warehouse:
        key = stored_fleet(warehouse).key
        known = [row["component"] for row in warehouse.records("indicators.components")]
        if not (names := [name for name in known if key(name) == key(component)]):
            raise ConfigurationError(
                f"there is no component {component!r}; there are {listing(known, 12) or 'none'}"
            )
        histories = Histories(
            warehouse, clock.END_OF_TIME, state_window_s=settings.state_window_s, only=names
        )
        by_type = {history.type: history for history in histories}
        if len(found := [each for name, each in by_type.items() if type in (None, name)]) != 1:
            raise ConfigurationError(f"for {component}, give type as one of: {', '.join(by_type)}")
        windows = Windows.of(found[0], histories.events_of(found[0]), settings)
    return LoadedReadings.of(found[0], history=found[0], windows=windows)


def score_alarms(readings: LoadedReadings, alarms: Any) -> pd.DataFrame:
    """The measures of ``method_metrics``, each with its value and 95% interval, low to high.

    ``alarms`` is true or false for each cell of ``readings.values``, or for each of its rows; NaN
    is no verdict. They are scored as given, so any hindsight in them flatters the score.
    """
    values, acquisitions = readings.values, readings.history.acquisitions
    if not isinstance(alarms, pd.Series | pd.DataFrame) and np.ndim(alarms) == 1:
        alarms = pd.Series(alarms, values.index)
    flags = np.where(values.notna(), readings.aligned(alarms), np.nan)
    if not np.isin(flags[~np.isnan(flags)], (0, 1)).all():
        raise ValueError("alarms must be true or false; compare a score with its limit first")
    flags = acquisitions.for_each_operation(np.fmax, flags)
    tallies = tallies_of(acquisitions, readings.windows, flags == 1, ~np.isnan(flags))
    rates = estimates_of(Scores(tallies=tallies))
    leads = readings.windows.lead_times((flags == 1).any(axis=1, keepdims=True))[:, 0]
    measures = {
        "faults": intervals.Estimate(len(leads)),
        "faults_caught": intervals.number_of(int(np.count_nonzero(leads)), len(leads)),
        "lead_operations": intervals.median_of(leads[leads > 0].tolist()),
        "iac": rates["iac"],
        "bar": rates["bar"],
    }
    return pd.DataFrame(list(measures.values()), list(measures))
