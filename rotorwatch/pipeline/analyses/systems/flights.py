"""One system's flights in the warehouse: read in batches, and never worked on twice."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import TypeVar

from rotorwatch.core.digests import release_digest_of
from rotorwatch.core.errors import Failure, RotorwatchError
from rotorwatch.core.recording import Recording
from rotorwatch.pipeline.cache import Work, cached_map, each
from rotorwatch.pipeline.context import Context
from rotorwatch.systems.model import REGRESSION, Reconstructor, Score
from rotorwatch.systems.preparation import Layout, Segments, Status, Unusable
from rotorwatch.systems.regression.predictor import Predictor, Residuals
from rotorwatch.systems.regression.samples import Recipe, Samples
from rotorwatch.systems.selection import FlightKey, SystemFlight
from rotorwatch.warehouse.recordings import FlightEntry, load_recordings

_BATCH_SAMPLES = 50_000
_BATCH_FLIGHTS = 64

Result = Score | Residuals | Unusable | None
"""``None``: the flight is usable, and no score was asked for."""
Prepared = TypeVar("Prepared")


def examine(layout: Layout, reconstructor: Reconstructor | None, recording: Recording) -> Result:
    if isinstance(flight := layout.prepare(recording), Unusable):
        return flight
    return reconstructor.score(flight) if reconstructor else None


def regress(recipe: Recipe, predictor: Predictor | None, recording: Recording) -> Result:
    """The regression also scores flights that it could not learn from."""
    if isinstance(flight := recipe.prepare(recording, may_lack=predictor is not None), Unusable):
        return flight
    return predictor.score(flight) if predictor else None


class SystemFlights:
    def __init__(
        self, context: Context, place: dict[str, str], recipe: Recipe, entries: list[FlightEntry]
    ) -> None:
        self.place, self.recipe, self.layout, self._context = place, recipe, recipe.layout, context
        self.entries = {(entry.aircraft, entry.flight): entry for entry in entries}
        self.failed: dict[FlightKey, str] = {}

    def unusable(self) -> dict[FlightKey, Unusable]:
        """To the models that rebuild windows."""
        results = self._examine(examine, self.layout, None, self.entries, "Finding phases")
        return {key: result for key, result in results.items() if isinstance(result, Unusable)}

    def unusable_to_regression(self) -> dict[FlightKey, Unusable]:
        results = self._examine(regress, self.recipe, None, self.entries, "Checking flights")
        return {key: result for key, result in results.items() if isinstance(result, Unusable)}

    def scores(
        self, reconstructor: Reconstructor, flights: Sequence[SystemFlight]
    ) -> dict[FlightKey, Score | Unusable]:
        keys, verb = [flight.key for flight in flights], f"Scoring with {reconstructor.name}"
        results = self._examine(examine, self.layout, reconstructor, keys, verb)
        return {key: found for key, found in results.items() if isinstance(found, Score | Unusable)}

    def residuals(self, predictor: Predictor) -> dict[FlightKey, Residuals | Unusable]:
        verb = f"Scoring with {REGRESSION}"
        results = self._examine(regress, predictor.recipe, predictor, self.entries, verb)
        return {key: r for key, r in results.items() if isinstance(r, Residuals | Unusable)}

    def readings(self, flight: SystemFlight) -> Segments:
        return _usable(flight, self.layout.prepare(self.load(flight)))

    def samples(self, flight: SystemFlight) -> Samples:
        return _usable(flight, self.recipe.prepare(self.load(flight)))

    def load(self, flight: SystemFlight) -> Recording:
        return next(self._load([flight.key]))

    def _examine(
        self,
        work: Callable[..., Result],
        form: Layout | Recipe,
        scorer: Reconstructor | Predictor | None,
        keys: Collection[FlightKey],
        verb: str,
    ) -> dict[FlightKey, Result]:
        basis = release_digest_of(form, scorer and scorer.digest)
        title = f"{verb} for {self.place['system']}"
        flights = {release_digest_of(basis, key, self.entries[key].digest): key for key in keys}
        found = cached_map(
            self._context,
            Result,
            flights,
            Work(title, self._load, each(partial(work, form, scorer)), self._batch_sizes),
        )
        results: dict[FlightKey, Result] = {}
        for key, result in zip(flights.values(), found.values(), strict=True):
            if isinstance(result, Failure):
                self.failed[key] = result.reason
                result = Unusable(Status.FAILED, result.reason)
            results[key] = result
        return results

    def _load(self, keys: Sequence[FlightKey]) -> Iterator[Recording]:
        entries = (self.entries[key] for key in keys)
        requests = ((e, self.recipe.channels_read(e.channels, e.units)) for e in entries)
        return load_recordings(self._context.warehouse, requests)

    def _batch_sizes(self, keys: list[FlightKey]) -> Iterator[int]:
        size, samples = 0, 0.0
        for number, key in enumerate(keys, 1):
            size += 1
            samples += self.entries[key].duration_s * max(self.layout.system.rate_hz, 1)
            if samples >= _BATCH_SAMPLES or size == _BATCH_FLIGHTS or number == len(keys):
                yield size
                size, samples = 0, 0


def _usable(flight: SystemFlight, prepared: Prepared | Unusable) -> Prepared:
    if isinstance(prepared, Unusable):
        raise RotorwatchError(f"{flight.aircraft}, flight {flight.flight}: {prepared.detail}")
    return prepared
