"""What goes into one MLflow child run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from rotorwatch.core.content import Chart


@dataclass(frozen=True)
class TrackedRun:
    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    """One that is not finite is left out, and a tag says so."""
    why_absent: Mapping[str, str] = field(default_factory=dict)
    """For that tag: why a metric may be undefined."""
    tags: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Metrics with a value for each step, such as the loss in each epoch."""
    tables: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)
    charts: Mapping[str, "Chart"] = field(default_factory=dict)
