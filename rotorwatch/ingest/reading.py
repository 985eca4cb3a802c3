"""Reads and checks files ahead of the writer, on other cores or machines where there are any."""

import logging
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

from rotorwatch.core.errors import ConfigurationError, InputError, RotorwatchError, explain
from rotorwatch.ingest.checks.checker import Validation
from rotorwatch.ingest.inbox import size_in
from rotorwatch.ingest.kinds.kind import Contents, Loading, SetAsideError
from rotorwatch.ingest.ledger import FAILED, LOADED, SET_ASIDE, Sighting
from rotorwatch.warehouse.names import Resolution

log = logging.getLogger(__name__)

Mapper = Callable[..., Generator["Reading", None, None]]
"""Takes a function and its items, as ``Executor.map`` does."""
CHANGED = "it changed while it was being read; it is tried again next run"
_PLAIN = (".csv", ".tsv", ".txt", ".log", ".bin", ".ulg", ".tlog", ".wav", ".npy")
_GROWTH, _GROWTH_IF_PACKED = 5, 50
"""The memory that reading a file takes, over its size."""


@dataclass
class Reading:
    """What one file holds, or why it cannot be used."""

    contents: Contents
    status: str = LOADED
    reason: str = ""
    validations: list[Validation] = field(default_factory=list)
    resolutions: list[Resolution] = field(default_factory=list)
    """The names that the checks saw."""
    was_seen: bool = True
    """Whether the reader found the file that the run had."""

    @classmethod
    def failed(cls, error: Exception) -> "Reading":
        contents = error.contents if isinstance(error, SetAsideError) else Contents()
        is_the_files_fault = isinstance(error, InputError | OSError)
        log.debug("A file could not be loaded", exc_info=None if is_the_files_fault else error)
        return cls(contents, SET_ASIDE if is_the_files_fault else FAILED, explain(error))


def read_file(loading: Loading) -> Reading:
    was_seen = False
    try:
        if not (was_seen := loading.file.signature() == loading.signature):
            raise InputError(CHANGED)
        reading = Reading(loading.kind.read(loading))
    except ConfigurationError:
        raise
    except Exception as error:  # whatever one file does, the rest of the fleet still runs
        reading = Reading.failed(error)
    reading.validations = loading.checker.take_validations()
    reading.resolutions, reading.was_seen = loading.names.resolutions, was_seen
    return reading


class ReadAhead:
    """Gives any file's reading: at once if it is among those expected, and asked for in order."""

    def __init__(
        self, expected: Sequence[Sighting], request: Callable[[Sighting], Loading], mapper: Mapper
    ) -> None:
        self._request, self._next = request, 0
        self._positions = {sighting.file.path: at for at, sighting in enumerate(expected)}
        self._readings = mapper(
            read_file,
            map(request, expected),
            footprint=_footprint,
            if_lost=Reading.failed,
        )

    def of(self, sighting: Sighting) -> Reading:
        reading = None
        try:
            while self._next <= self._positions.get(sighting.file.path, -1):
                reading, self._next = next(self._readings), self._next + 1
        except ConfigurationError:
            # A suite's mistake comes up again below, and a cluster's is for the analyses to tell.
            reading, self._positions = None, {}
        except RotorwatchError as error:
            log.warning("Reading the inbox without workers: %s", error)
            reading, self._positions = None, {}
        # A worker on another machine may have no way to the inbox.
        return reading if reading and reading.was_seen else read_file(self._request(sighting))

    def close(self) -> None:
        self._readings.close()


def _footprint(loading: Loading) -> int:
    is_plain = loading.file.path.lower().endswith(_PLAIN)
    size = size_in(loading.signature) if loading.signature else 0
    return size * (_GROWTH if is_plain else _GROWTH_IF_PACKED)
