"""One system's flights in the warehouse: read in batches, and never worked on twice."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, TypeVar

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
from rotorwatch.systems.reconstructors import REGRESSION
from rotorwatch.systems.regression.predictor import Predictor, Residuals
from rotorwatch.systems.regression.samples import Recipe, Samples
from rotorwatch.systems.selection import Flight, FlightKey
from rotorwatch.systems.windows import Segments
from rotorwatch.tasks.context import Context
from rotorwatch.warehouse.recordings import FlightEntry, load_recordings

_BATCH_SECONDS = 50_000
_BATCH_FLIGHTS = 64

Result = Score | Residuals | Unusable | None
"""``None``: the flight is usable, and no score was asked for."""
Prepared = TypeVar("Prepared")


def examine(
    layout: Layout, reconstructor: Reconstructor | None, recordings: Sequence[Recording]
) -> list[Result]:
    """Prepare a batch of recordings, and score those that are usable."""
    flights = [_guarded(layout.prepare, recording) for recording in recordings]
    usable = [flight for flight in flights if not isinstance(flight, Unusable)]
    scores = iter(reconstructor.score(usable) if reconstructor else ())
    return [flight if isinstance(flight, Unusable) else next(scores, None) for flight in flights]


def regress(
    recipe: Recipe, predictor: Predictor | None, recordings: Sequence[Recording]
) -> list[Result]:
    """The same for the regression, which scores flights that it could not learn from."""
    prepare = partial(recipe.prepare, may_lack=predictor is not None)
    return [
        flight if isinstance(flight, Unusable) else predictor.score(flight) if predictor else None
        for flight in (_guarded(prepare, recording) for recording in recordings)
    ]


def _guarded(prepare: Callable[[Recording], Prepared], recording: Recording) -> Prepared | Unusable:
    try:
        return prepare(recording)
    except Exception as error:  # one bad flight must not stop the rest
        return Unusable(Status.FAILED, explain(error))


class SystemFlights:
    """A replay reads the cache, which depends on nothing but flight and model, and never writes."""

    def __init__(
        self, context: Context, place: dict[str, str], recipe: Recipe, entries: list[FlightEntry]
    ) -> None:
        self.place, self.recipe, self.layout, self._context = place, recipe, recipe.layout, context
        self.entries = {(entry.aircraft, entry.flight): entry for entry in entries}
        self._bases: list[str] = []

    def unusable(self) -> dict[FlightKey, Unusable]:
        """To the models that rebuild windows."""
        results = self._examine(examine, self.layout, None, self.entries, "Finding phases")
        return {key: result for key, result in results.items() if isinstance(result, Unusable)}

    def unusable_to_regression(self) -> dict[FlightKey, Unusable]:
        results = self._examine(regress, self.recipe, None, self.entries, "Checking flights")
        return {key: result for key, result in results.items() if isinstance(result, Unusable)}

    def scores(
        self, reconstructor: Reconstructor, flights: Sequence[Flight]
    ) -> dict[FlightKey, Score | Unusable]:
        keys, verb = [flight.key for flight in flights], f"Scoring with {reconstructor.name}"
        results = self._examine(examine, self.layout, reconstructor, keys, verb)
        return {key: found for key, found in results.items() if isinstance(found, Score | Unusable)}

    def residuals(self, predictor: Predictor) -> dict[FlightKey, Residuals | Unusable]:
        verb = f"Scoring with {REGRESSION}"
        results = self._examine(regress, predictor.recipe, predictor, self.entries, verb)
        return {key: r for key, r in results.items() if isinstance(r, Residuals | Unusable)}

    def readings(self, flight: Flight) -> Segments:
        return _usable(flight, self.layout.prepare(self.load(flight)))

    def samples(self, flight: Flight) -> Samples:
        return _usable(flight, self.recipe.prepare(self.load(flight)))

    def load(self, flight: Flight) -> Recording:
        return self._load([flight.key])[0]

    def prune_cache(self) -> None:
        """Forget flights that have changed, and models no longer in use."""
        if not self._context.run.is_replay:
            listed = [(*key, entry.digest) for key, entry in self.entries.items()]
            frame = pd.DataFrame(listed, columns=["aircraft", "flight", "digest"])
            with self._context.warehouse.lend(current_flights=frame):
                self._context.warehouse.execute("systems.prune", **self.place, bases=self._bases)

    def _examine(
        self,
        work: Callable[..., list[Result]],
        form: Layout | Recipe,
        scorer: Reconstructor | Predictor | None,
        keys: Collection[FlightKey],
        verb: str,
    ) -> dict[FlightKey, Result]:
        basis = release_digest_of(form, scorer and scorer.digest)
        self._bases.append(basis)
        results = self._cached(basis)
        new = [key for key in keys if key not in results]
        batches = list(self._batches(new))
        examined = self._context.map(
            partial(work, form, scorer),
            map(self._load, batches),
            Progress(f"{verb} for {self.place['system']}", len(batches), "batches of flights"),
        )
        fresh = dict(zip(new, chain.from_iterable(examined), strict=True))
        if not self._context.run.is_replay:
            self._remember(basis, fresh)
        results |= fresh
        return {key: results[key] for key in keys}

    def _load(self, keys: Sequence[FlightKey]) -> list[Recording]:
        entries = (self.entries[key] for key in keys)
        requests = ((e, self.recipe.channels_read(e.channels, e.units)) for e in entries)
        return list(load_recordings(self._context.warehouse, requests))

    def _batches(self, keys: list[FlightKey]) -> Iterator[list[FlightKey]]:
        batch: list[FlightKey] = []
        seconds = 0.0
        for key in keys:
            batch.append(key)
            seconds += self.entries[key].duration_s * max(self.layout.system.rate_hz, 1)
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
            if key in self.entries and self.entries[key].digest == row["digest"]:
                results[key] = _from_row(row)
        return results

    def _remember(self, basis: str, results: dict[FlightKey, Result]) -> None:
        rows = [
            {**self.place, "basis": basis, "aircraft": key[0], "flight": key[1]}
            | {"digest": self.entries[key].digest, **_to_row(result)}
            for key, result in results.items()
            # A failure may pass, so the next night tries again.
            if not (isinstance(result, Unusable) and result.status is Status.FAILED)
        ]
        self._context.warehouse.append("system_cache", pa.Table.from_pylist(rows))


def _usable(flight: Flight, prepared: Prepared | Unusable) -> Prepared:
    if isinstance(prepared, Unusable):
        raise RotorwatchError(f"{flight.aircraft}, flight {flight.flight}: {prepared.detail}")
    return prepared


def _to_row(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(
        ("detail", "distances", "squared_errors", "offsets", "frozen", "residuals")
    )
    if isinstance(result, Unusable):
        return row | {"status": result.status.value, "detail": result.detail}
    if isinstance(result, Residuals):
        row |= {"residuals": result.packed(), "frozen": result.frozen}
    elif result is not None:
        row |= vars(result) | {"distances": result.distances.stacked().ravel()}
    return row | {"status": Status.OK.value}


def _from_row(row: dict[str, Any]) -> Result:
    if row["status"] != Status.OK:
        return Unusable(Status(row["status"]), row["detail"])
    if row["residuals"] is not np.ma.masked:
        return Residuals.unpacked(row["residuals"], row["frozen"].tolist())
    if row["distances"] is np.ma.masked:
        return None
    distances = Distances(*row["distances"].reshape(3, -1))
    return Score(distances, row["squared_errors"], row["offsets"], row["frozen"].tolist())
