"""The flight state at acquisitions: from ``flight_state/``, or else from the recordings."""

import datetime as dt
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.arrays import Floats, Ints, ranges, run_numbers, run_starts
from rotorwatch.core.names import parameter_name
from rotorwatch.core.recording import FIXED_CHANNELS
from rotorwatch.readers.recordings.channels import declared_channels
from rotorwatch.warehouse.connection import Warehouse
from rotorwatch.warehouse.fleet import stored_fleet

_SAMPLES_AT_ONCE = 5000


def exported_state(
    warehouse: Warehouse, wanted: pd.DataFrame, *, window_us: int, until: dt.datetime
) -> tuple[tuple[str, ...], Floats]:
    """The parameters that are known, and each one's mean around each row of ``wanted``."""
    layouts = _Layouts(warehouse)
    if not layouts.names:
        return (), np.empty((len(wanted), 0))
    state = np.full((len(wanted), len(layouts.names)), np.nan)
    positions, samples = np.empty(0, dtype=int), state[:0]
    with warehouse.lend(wanted=wanted):
        for batch in warehouse.batches(
            "flight_state.near_acquisitions", _SAMPLES_AT_ONCE, window_us=window_us, until=until
        ):
            # The last acquisition's samples may go on in this batch, so its mean is taken again.
            is_kept = positions == positions[-1:]
            positions = np.append(positions[is_kept], batch["position"].to_numpy())
            samples = np.vstack([samples[is_kept], layouts.spread_out(batch)])
            starts = run_starts(positions)
            state[positions[starts]] = (
                samples if len(starts) == len(samples) else _means(samples, starts)
            )
    is_known = ~np.isnan(state).all(axis=0)
    return tuple(np.array(layouts.names, dtype=object)[is_known]), state[:, is_known]


def _means(samples: Floats, starts: Ints) -> Floats:
    """Taken about the highest, so that a parameter that never varies comes out exact."""
    highest = np.fmax.reduceat(samples, starts)
    with np.errstate(all="ignore"):
        below = np.fmin(samples - highest[run_numbers(starts, len(samples))], 0)
        counts = np.add.reduceat(~np.isnan(samples), starts, dtype=int)
        return highest + np.add.reduceat(below, starts) / counts


class _Layouts:
    """Each file has its own parameters, in its own order."""

    def __init__(self, warehouse: Warehouse) -> None:
        layouts = warehouse.execute("flight_state.layouts").fetchall()
        self.names = sorted({name for own, _ in layouts for name in own})
        column_of = {name: at for at, name in enumerate(self.names)}
        self._columns = np.array([column_of[name] for own, _ in layouts for name in own])
        self._sizes = np.array([len(own) for own, _ in layouts], dtype=int)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._of_file = np.zeros(max((max(ids) for _, ids in layouts), default=0) + 1, dtype=int)
        for number, (_, file_ids) in enumerate(layouts):
            self._of_file[file_ids] = number

    def spread_out(self, batch: pa.RecordBatch) -> Floats:
        """Shape (samples, names)."""
        layouts = self._of_file[batch["file_id"].to_numpy()]
        sizes = self._sizes[layouts]
        samples = np.full((len(batch), len(self.names)), np.nan)
        cells = self._columns[ranges(self._starts[layouts], sizes)]
        cells += np.repeat(np.arange(len(batch)) * len(self.names), sizes)
        samples.ravel()[cells] = batch["readings"].flatten().to_numpy(zero_copy_only=False)
        return samples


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
