"""Errors whose message is written for the user, and shown without a traceback."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")


class RotorwatchError(Exception):
    """A step could not be done. The command line exits with 1."""


class ConfigurationError(RotorwatchError):
    """Wrong usage or settings. The command line exits with 2."""


class InputError(RotorwatchError):
    """One input file cannot be used. It is set aside and the night goes on."""


def explain(error: BaseException) -> str:
    """One line that says what went wrong."""
    if isinstance(error, RotorwatchError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    first_line = str(error).strip().partition("\n")[0]
    remedy = "; raise warehouse.memory_mib" if first_line.startswith("Out of Memory Error") else ""
    return f"{type(error).__name__}: {first_line[:400]}{remedy}"


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of an item that raised an error, so that the rest go on."""

    reason: str


def result_or_failure(function: Callable[[Item], Result], item: Item) -> Result | Failure:
    try:
        return function(item)
    except Exception as error:
        log.debug("An item failed", exc_info=True)
        return Failure(explain(error))
