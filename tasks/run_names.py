"""Names a run in Prefect for what it does and did, in place of two random words."""

import re

from prefect.client.orchestration import get_client
from prefect.context import FlowRunContext

from rotorwatch.core.settings.load import Overrides
from rotorwatch.tasks.run import Run, RunSummary

CATCH_UP = "catch-up"
_RANDOM = re.compile(r"[a-z]+-[a-z]+|[A-Z][a-z]+-[A-Z][a-z]+( [A-Z]?[a-z]+)?")
"""As the server makes them up, and as its form for a custom run does."""


def title_of(run: Run, overrides: Overrides | None) -> str:
    """What was asked for, such as ``nightly 2026-03-31 02:00 as of 2026-03-15, alpha 0.7``."""
    title = f"{run.summary.flow} {run.started_at:%Y-%m-%d %H:%M}"
    changes = [
        f"{name} {value}"
        for section in (overrides or {}).values()
        for name, value in section.items()
        if value is not None
    ]
    title += f" as of {run.as_of}" if run.as_of else ""
    return ", ".join([title, *changes, *["retrained"] * run.retrain])


def result_of(summary: RunSummary) -> str:
    """What came of it, such as ``2 files loaded; 1 red, 0 amber; 1 new``."""
    told = [
        step.summary[0].partition(" (")[0]
        for step in summary.steps
        if step.name in {"ingest", "alerts"} and step.summary and not step.has_failed
    ]
    failed = [f"{step.name} failed" for step in summary.failures]
    return "; ".join(failed + told) or summary.status


def name_this_run(title: str, result: str | None = None) -> None:
    """A name that somebody chose stays in place of the title."""
    context = FlowRunContext.get()
    if not (context and (ours := context.flow_run)):
        return
    given = ours.name.partition(": ")[0]
    name = title if given != CATCH_UP and _RANDOM.fullmatch(given) else given
    with get_client(sync_client=True) as client:
        client.update_flow_run(ours.id, name=f"{name}: {result}"[:200] if result else name)
