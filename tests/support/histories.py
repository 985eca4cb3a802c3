import numpy as np
import pandas as pd

from rotorwatch.core.history import ComponentHistory

START = pd.Timestamp("2024-01-01")


def readings(values, state=None, *, aircraft=1, acquisitions=1):
    """A long frame from values of shape (rows, indicators), split evenly between aircraft."""
    values = np.asarray(values, dtype=float).reshape(len(values), -1)
    owner, step = np.divmod(np.arange(len(values)), len(values) // aircraft)
    operation, within = np.divmod(step, acquisitions)
    keys = pd.DataFrame(
        {
            "aircraft": [f"A{number}" for number in owner],
            "operation": operation.astype(str),
            "timestamp": START + pd.to_timedelta(operation * 1440 + within, unit="min"),
            "component": "gear",
        }
    )
    if state is not None:
        keys = keys.join(pd.DataFrame(state).add_prefix("p"))
    columns = (keys.assign(indicator=f"i{at}", value=column) for at, column in enumerate(values.T))
    return pd.concat(columns, ignore_index=True).dropna(subset="value")


def history_of(*arguments, **options):
    (history,) = ComponentHistory.from_frame(readings(*arguments, **options))
    return history


def events(*rows):
    """From (aircraft, day, event, onset day or None)."""
    frame = pd.DataFrame(rows, columns=["aircraft", "timestamp", "event", "onset"])
    for name in ("timestamp", "onset"):
        frame[name] = START + pd.to_timedelta(frame[name].astype(float), unit="D")
    return frame
