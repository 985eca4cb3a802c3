"""Flight state from the recordings, for the acquisitions that ``flight_state/`` says nothing of."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd

from rotorwatch.core.arrays import Floats
from rotorwatch.core.names import parameter_name
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.readers.recordings.channels import declared_channels
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

# A heading has no mean, and says nothing of the load on a part.
_NOT_STATE = ("yaw_deg",)


def fill_from_recordings(
    warehouse: Warehouse,
    wanted: pd.DataFrame,
    known: tuple[tuple[str, ...], Floats],
    *,
    window_us: int,
    until: dt.datetime,
) -> tuple[tuple[str, ...], Floats]:
    """``known`` (parameters, and their values at each row of ``wanted``) with its gaps filled.

    Where any parameter is known, no others are added: they would be missing wherever there is no
    recording.
    """
    names, state = known
    wanted = wanted[np.isnan(state).any(axis=1)] if names else wanted
    if wanted.empty:
        return known
    with warehouse.lend(wanted=wanted):
        channels = warehouse.frame("flight_state.recorded_channels")
    channels["parameter"] = [parameter_name(name) for name in channels["channel"]]
    if names:
        as_recorded = channels["source"].map(parameter_name)
        is_respelt = channels["is_unconverted"] & ~channels["parameter"].isin(names)
        channels["parameter"] = channels["parameter"].mask(is_respelt, as_recorded)
    else:
        names = _parameters(channels, _declared(warehouse, wanted["aircraft"].unique()))
        state = np.full((len(state), len(names)), np.nan)
    channels["column_number"] = pd.Index(names).get_indexer(channels["parameter"])
    chosen = channels[channels["column_number"] >= 0]
    if chosen.empty:
        return known
    with warehouse.lend(wanted=wanted, chosen=chosen):
        found = warehouse.arrays("flight_state.from_recordings", window_us=window_us, until=until)
    rows, columns, values = (np.asarray(column) for column in found.values())
    state[rows, columns] = np.where(np.isnan(state[rows, columns]), values, state[rows, columns])
    is_known = ~np.isnan(state).all(axis=0)
    return tuple(np.array(names, dtype=object)[is_known]), state[:, is_known]


def _declared(warehouse: Warehouse, aircraft: Collection[str]) -> set[str]:
    fleet = stored_fleet(warehouse)
    return {
        target.name
        for type_name in {fleet.type_of(name) for name in aircraft}
        for target in declared_channels(fleet, type_name).values()
    }


def _parameters(channels: pd.DataFrame, declared: set[str]) -> tuple[str, ...]:
    """All of a table's channels. Of a recorder's hundreds, the fixed ones and fleet.toml's."""
    is_chosen = channels["is_from_table"] | channels["channel"].isin([*FIXED_CHANNELS, *declared])
    return tuple(sorted(set(channels["parameter"][is_chosen]) - set(_NOT_STATE)))
