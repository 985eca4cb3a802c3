"""Progress of long work, through ``logging``: to the terminal, or to the Prefect run's log."""

import logging
import time

log = logging.getLogger(__name__)


class Progress:
    """Says how far work has got every few seconds, so that quick work says nothing."""

    def __init__(self, title: str, total: int, unit: str = "", *, every_s: float = 5) -> None:
        self._title, self.total, self._unit, self._every_s = title, total, unit, every_s
        self._done = 0
        self._last_said = time.monotonic()

    def advance(self, steps: int = 1, detail: str = "") -> None:
        self._done += steps
        if time.monotonic() - self._last_said >= self._every_s:
            self._last_said = time.monotonic()
            extent = f"{self._done:,} of {self.total:,} {self._unit}".strip()
            log.info("%s: %s%s", self._title, extent, f", {detail}" if detail else "")
