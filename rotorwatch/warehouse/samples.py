"""How recordings' samples are stored: small, and exact to the last bit.

Recorders write a few decimals, and each sample is near the last. So a time or a value is stored as
a whole number of its channel's steps, which DuckDB packs into the few bits of their differences.
One that is no whole number of steps is stored as it is. The view ``store.samples`` undoes this.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pyarrow as pa

from rotorwatch.core.arrays import Bools, Floats, Ints, run_starts
from rotorwatch.core.recording import Channel

_TIME_SCALES = np.array([1, 2, 10, 100, 1e3, 1e6])
_VALUE_SCALES = 10.0 ** np.arange(10)
_LARGEST_CODE = 2.0**40
# Scattered, since at even steps a steady clock could look coarser than it is.
_PROBES = np.random.default_rng(0).integers(2**31, size=256)
_NEARLY_ALL = 0.99

Coding = tuple[float, int, float, int]
"""The scale and offset of a channel's times, and then of its values."""


@dataclass(frozen=True, eq=False)
class Coded:
    """Numbers, each as ``(code + offset) / scale``. Negative codes count from -0.0, not from -1."""

    scale: float
    codes: Ints
    is_exact: Bools

    @classmethod
    def of(cls, numbers: Floats, scales: Floats) -> Self:
        sizes = np.abs(numbers)
        probes = sizes[_PROBES % len(sizes)]
        fits = _steps(probes, scales[:, None]) / scales[:, None] == probes
        shares = fits.mean(axis=1)
        if shares.max() < 0.5:
            return cls(1, np.zeros(len(sizes), np.int64), np.zeros(len(sizes), bool))
        scale = scales[np.argmax(shares >= _NEARLY_ALL * shares.max())]
        steps = _steps(sizes, scale)
        return cls(
            scale,
            steps.astype(np.int64) ^ -np.signbit(numbers).astype(np.int64),
            steps / scale == sizes,
        )


def _steps(sizes: Floats, scale: Floats | float) -> Floats:
    return np.rint(np.minimum(sizes, _LARGEST_CODE / scale) * scale)


def coded_samples(channels: Sequence[Channel]) -> tuple[dict[str, list[float]], pa.Table]:
    """The channels' columns for ``recording_channels``, and their rows for ``recording_samples``.

    ``channel_id`` counts from 0.
    """
    clocks: dict[int, Coded] = {}
    for channel in channels:
        if id(channel.times_s) not in clocks:
            clocks[id(channel.times_s)] = Coded.of(channel.times_s, _TIME_SCALES)
    times = [clocks[id(channel.times_s)] for channel in channels]
    values = [Coded.of(channel.values, _VALUE_SCALES) for channel in channels]
    sizes = [len(channel.values) for channel in channels]
    described: dict[str, list[float]] = {}
    rows = {"channel_id": np.repeat(np.arange(len(channels)), sizes)}
    for name, code, coded, plain in (
        ("time_s", "time", times, [channel.times_s for channel in channels]),
        ("value", "value", values, [channel.values for channel in channels]),
    ):
        # Each channel takes up where the last left off, or the jump would widen its neighbours.
        jumps = [after.codes[0] - before.codes[-1] for before, after in pairwise(coded)]
        offsets = np.cumsum([coded[0].codes[0], *jumps])
        described[f"{code}_scale"] = [float(each.scale) for each in coded]
        described[f"{code}_offset"] = offsets.tolist()
        codes = np.concatenate([each.codes for each in coded]) - np.repeat(offsets, sizes)
        is_exact = np.concatenate([each.is_exact for each in coded])
        is_small = np.abs(codes).max() < 2**31
        rows[f"{code}_code"] = codes.astype(np.int32) if is_small else codes
        if not is_exact.all():
            rows[name] = pa.array(np.concatenate(plain), mask=is_exact)
    return described, pa.table(rows)


def decoded_channels(rows: pa.Table, codings: Mapping[int, Coding]) -> dict[int, Channel]:
    """``rows`` are those of the channels in ``codings``, from the warehouse or the archive."""
    ids = rows["channel_id"].to_numpy()
    starts = run_starts(ids)
    sizes, of_runs = np.diff(starts, append=len(ids)), [codings[at] for at in ids[starts].tolist()]
    times = _decoded(rows, "time_s", "time_code", [each[:2] for each in of_runs], sizes)
    values = _decoded(rows, "value", "value_code", [each[2:] for each in of_runs], sizes)
    # Rows come back as they were written, and checking that costs far less than ORDER BY.
    if not np.where(ids[1:] == ids[:-1], times[1:] > times[:-1], ids[1:] > ids[:-1]).all():
        order = np.lexsort((times, ids))
        ids, times, values = ids[order], times[order], values[order]
        starts = run_starts(ids)
    return {
        int(ids[start]): Channel(times[start:stop], values[start:stop])
        for start, stop in pairwise([*starts.tolist(), len(ids)])
    }


def _decoded(
    rows: pa.Table, plain: str, code: str, codings: list[tuple[float, int]], sizes: Ints
) -> Floats:
    exact = rows[plain]
    if not exact.null_count:
        return np.array(exact.to_numpy())
    scales, offsets = zip(*((scale or 1, offset or 0) for scale, offset in codings), strict=True)
    codes = rows[code].fill_null(0).to_numpy() + np.repeat(offsets, sizes)
    numbers = np.copysign((codes ^ (codes >> 63)) / np.repeat(scales, sizes), codes)
    if exact.null_count < len(exact):
        exact = exact.to_numpy()
        np.copyto(numbers, exact, where=~np.isnan(exact))
    return numbers
