"""One system's flights in the warehouse: read in batches, and never worked on twice."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import RotorwatchError, explain
from rotorwatch.core.progress import Progress
from rotorwatch.core.recording import Recording
from rotorwatch.systems.distances import Distances
from rotorwatch.systems.model import Reconstructor, Score
from rotorwatch.systems.preparation import Layout, Status, Unusable
from rotorwatch.systems.selection import Flight, FlightKey
from rotorwatch.systems.windows import Segments
from rotorwatch.tasks.context import Context
from rotorwatch.warehouse.recordings import FlightEntry, load_recording

_BATCH_SECONDS = 50_000
_BATCH_FLIGHTS = 64

Result = Score | Unusable | None
"""``None``: the flight is usable, and no score was asked for."""


def examine(
    layout: Layout, reconstructor: Reconstructor | None, recordings: Sequence[Recording]
) -> list[Result]:
    """Prepare a batch of recordings, and score those that are usable."""
    flights = [_prepare(layout, recording) for recording in recordings]
    usable = [flight for flight in flights if not isinstance(flight, Unusable)]
    scores = iter(reconstructor.score(usable) if reconstructor else ())
    return [flight if isinstance(flight, Unusable) else next(scores, None) for flight in flights]


def _prepare(layout: Layout, recording: Recording) -> Segments | Unusable:
    try:
        return layout.prepare(recording)
    except Exception as error:  # one bad flight must not stop the rest
        return Unusable(Status.FAILED, explain(error))


class SystemFlights:
    """A replay reads the cache, which depends on nothing but flight and model, and never writes."""

    def __init__(
        self, context: Context, place: dict[str, str], layout: Layout, entries: list[FlightEntry]
    ) -> None:
        self.place, self.layout, self._context = place, layout, context
        self._entries = {(entry.aircraft, entry.flight): entry for entry in entries}
        self._bases: list[str] = []

    def unusable(self) -> dict[FlightKey, Unusable]:
        results = self._examine(None, list(self._entries))
        return {key: result for key, result in results.items() if isinstance(result, Unusable)}

    def scores(
        self, reconstructor: Reconstructor, flights: Sequence[Flight]
    ) -> dict[FlightKey, Score | Unusable]:
        results = self._examine(reconstructor, [flight.key for flight in flights])
        return {key: result for key, result in results.items() if result is not None}

    def readings(self, flight: Flight) -> Segments:
        prepared = self.layout.prepare(self._load(flight.key))
        if isinstance(prepared, Unusable):
            raise RotorwatchError(f"{flight.aircraft}, flight {flight.flight}: {prepared.detail}")
        return prepared

    def prune_cache(self) -> None:
        """Forget flights that have changed, and models no longer in use."""
        if not self._context.run.is_replay:
            listed = [(*key, entry.digest) for key, entry in self._entries.items()]
            frame = pd.DataFrame(listed, columns=["aircraft", "flight", "digest"])
            with self._context.warehouse.lend(current_flights=frame):
                self._context.warehouse.execute("systems.prune", **self.place, bases=self._bases)

    def _examine(
        self, reconstructor: Reconstructor | None, keys: list[FlightKey]
    ) -> dict[FlightKey, Result]:
        basis = release_digest_of(self.layout, reconstructor and reconstructor.digest)
        self._bases.append(basis)
        results = self._cached(basis)
        new = [key for key in keys if key not in results]
        batches = list(self._batches(new))
        verb = f"Scoring with {reconstructor.name}" if reconstructor else "Finding phases"
        work: Callable[[list[Recording]], list[Result]] = partial(
            examine, self.layout, reconstructor
        )
        examined = self._context.map(
            work,
            ([self._load(key) for key in batch] for batch in batches),
            Progress(f"{verb} for {self.place['system']}", len(batches), "batches of flights"),
        )
        fresh = dict(zip(new, chain.from_iterable(examined), strict=True))
        if not self._context.run.is_replay:
            self._remember(basis, fresh)
        results |= fresh
        return {key: results[key] for key in keys}

    def _load(self, key: FlightKey) -> Recording:
        warehouse = self._context.warehouse
        return load_recording(warehouse, self._entries[key], self.layout.channels_read)

    def _batches(self, keys: list[FlightKey]) -> Iterator[list[FlightKey]]:
        batch: list[FlightKey] = []
        seconds = 0.0
        for key in keys:
            batch.append(key)
            seconds += self._entries[key].duration_s * max(self.layout.system.rate_hz, 1)
            if seconds >= _BATCH_SECONDS or len(batch) == _BATCH_FLIGHTS:
                yield batch
                batch, seconds = [], 0
        if batch:
            yield batch

    def _cached(self, basis: str) -> dict[FlightKey, Result]:
        columns = self._context.warehouse.arrays("systems.cached", **self.place, basis=basis)
        results = {}
        for values in zip(*columns.values(), strict=True):
            row = dict(zip(columns, values, strict=True))
            key = row["aircraft"], row["flight"]
            if key in self._entries and self._entries[key].digest == row["digest"]:
                results[key] = _from_row(row)
        return results

    def _remember(self, basis: str, results: dict[FlightKey, Result]) -> None:
        rows = [
            {**self.place, "basis": basis, "aircraft": key[0], "flight": key[1]}
            | {"digest": self._entries[key].digest, **_to_row(result)}
            for key, result in results.items()
            # A failure may pass, so the next night tries again.
            if not (isinstance(result, Unusable) and result.status is Status.FAILED)
        ]
        self._context.warehouse.append("system_cache", pa.Table.from_pylist(rows))


def _to_row(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(
        ("detail", "distances", "squared_errors", "offsets", "frozen")
    )
    if isinstance(result, Unusable):
        return row | {"status": result.status.value, "detail": result.detail}
    if result is not None:
        row |= vars(result) | {"distances": result.distances.stacked().ravel()}
    return row | {"status": Status.OK.value}


def _from_row(row: dict[str, Any]) -> Result:
    if row["status"] != Status.OK:
        return Unusable(Status(row["status"]), row["detail"])
    if row["distances"] is np.ma.masked:
        return None
    distances = Distances(*row["distances"].reshape(3, -1))
    return Score(distances, row["squared_errors"], row["offsets"], row["frozen"].tolist())
