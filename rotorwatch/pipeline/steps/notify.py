"""Passes new red alerts and failed nights on."""

from collections.abc import Sequence

from rotorwatch.alerts import notifications
from rotorwatch.alerts.notifications import Delivery, Destination, Message, Service, Webhook
from rotorwatch.core.errors import RotorwatchError
from rotorwatch.pipeline.run import Run, Step, StepStatus
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.reading import open_published


def destinations_of(settings: AlertSettings) -> list[Destination]:
    destinations: list[Destination] = [Webhook(settings.webhook_url)] * bool(settings.webhook_url)
    for number, url in enumerate(settings.notify_urls, start=1):
        destinations.append(Service(url.get_secret_value(), number))
    return destinations


def notify(run: Run) -> list[Step]:
    """After publishing, so that nobody is told of an alert that a crash then loses."""
    destinations = [] if run.is_trial else destinations_of(run.settings.of(AlertSettings))
    if not destinations:
        return []
    decisions = Decisions(run.workspace)
    label = "Rotorwatch (simulated data)" if run.summary.is_simulated else "Rotorwatch"
    try:
        messages = _red_alerts(run, label) + _failure(run, label)
    except RotorwatchError:
        # A warehouse that will not open fails the night, and that must still be told.
        if not (messages := _failure(run, label)):
            raise
    notifications.queue(decisions, messages, destinations)
    urgent = {message.key for message in messages}
    results = [(each, notifications.deliver(decisions, each, urgent)) for each in destinations]
    steps = [
        _step("webhook", [result for result in results if isinstance(result[0], Webhook)]),
        _step("notify", [result for result in results if isinstance(result[0], Service)]),
    ]
    return [step for step in steps if step.summary]


def _red_alerts(run: Run, label: str) -> list[Message]:
    with open_published(run.workspace) as warehouse:
        alerts = warehouse.records("alerts.red_to_notify")
    messages = []
    for alert in alerts:
        key = f"alert-{alert['id']}-{alert.pop('overruled_decision')}"
        place = f"{alert['aircraft']} {alert['subject']}"
        text = f"{label}: red alert {alert['id']} on {place}. {alert['reason']} {alert['advice']}."
        messages.append(Message(key, text, {"event": "red_alert", "alert": alert}))
    return messages


def _failure(run: Run, label: str) -> list[Message]:
    failures = {step.name: step.summary[0] for step in run.summary.failures}
    causes = "; ".join(f"{name}: {cause}" for name, cause in failures.items())
    text = f"{label}: the {run.summary.flow} run failed. {causes}"
    details = {"event": "run_failed", "run_id": run.id, "failures": failures}
    return [Message(f"run-{run.id}", text, details)] if failures else []


def _step(name: str, results: Sequence[tuple[Destination, Delivery]]) -> Step:
    lines = [
        ("" if destination.name == name else f"{destination.name}: ") + str(delivery)
        for destination, delivery in sorted(results, key=lambda result: not result[1].problems)
        if str(delivery)
    ]
    if any(destination.mistake for destination, _ in results):
        return Step(name, StepStatus.MISCONFIGURED, lines)
    has_failed = any(delivery.problems for _, delivery in results)
    return Step(name, StepStatus.FAILED if has_failed else StepStatus.DONE, lines)
