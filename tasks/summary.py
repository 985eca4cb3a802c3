"""A run's summary as text, for the terminal and the Prefect artifact."""

from rotorwatch.core.wording import printable
from rotorwatch.tasks.run import RunSummary, StepStatus

_PREFIXES = {
    StepStatus.SKIPPED: "skipped: ",
    StepStatus.UNCHANGED: "nothing new: ",
    StepStatus.FAILED: "FAILED: ",
    StepStatus.MISCONFIGURED: "FAILED: ",
}
_VERDICTS = {"done": "done", "partial": "done, but some input was set aside", "failed": "FAILED"}


def summary_lines(summary: RunSummary) -> list[str]:
    title = summary.flow + (f" as of {summary.as_of}" if summary.as_of else "")
    title += " on simulated data" if summary.is_simulated else ""
    entries = [
        (step.name, [_PREFIXES.get(step.status, "") + step.summary[0], *step.summary[1:]])
        for step in summary.steps
        if step.summary
    ]
    entries += [(name, [address]) for name, address in summary.links.items()]
    width = max((len(name) for name, _ in entries), default=0) + 2
    return [f"Rotorwatch {title}: {_VERDICTS[summary.status]}"] + [
        (name if number == 0 else "").ljust(width) + printable(line)
        for name, lines in entries
        for number, line in enumerate(lines)
    ]
