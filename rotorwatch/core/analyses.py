"""The register of analyses.

An analysis called NAME provides:

- ``rotorwatch.NAME.settings.Settings``: its ``[NAME]`` section of ``rotorwatch.toml``;
- ``rotorwatch.pipeline.analyses.NAME``: ``analyse(context) -> Outcome``, and its ``TABLES``;
- ``rotorwatch.flows.NAME.NAME``: its own flow, for reruns;
- ``rotorwatch.simulate.NAME.write_demo(inbox, request)``: its part of the demo fleet.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from rotorwatch.core.errors import ConfigurationError


@dataclass(frozen=True)
class Analysis:
    name: str
    title: str
    """Of its page in the report."""


# In running order: an analysis may read what an earlier one stored.
ANALYSES: tuple[Analysis, ...] = (
    Analysis("gearbox", "Gearbox"),
    Analysis("events", "Events"),
    Analysis("thresholds", "Thresholds"),
    Analysis("prognosis", "Remaining life"),
    Analysis("systems", "Systems"),
    Analysis("takeoffs", "Takeoffs"),
    Analysis("rotors", "Rotors"),
)


def select_analyses(only: Iterable[str] | None = None) -> list[Analysis]:
    """The named analyses in running order; all of them when none is named."""
    wanted = set(only or ())
    known = [analysis.name for analysis in ANALYSES]
    if unknown := sorted(wanted.difference(known)):
        raise ConfigurationError(
            f"there is no analysis called {unknown[0]!r}; choose from {', '.join(known)}"
        )
    return [analysis for analysis in ANALYSES if not wanted or analysis.name in wanted]
