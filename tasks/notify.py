"""Passes new red alerts and failed nights on."""

from rotorwatch.alerts import webhook
from rotorwatch.core.settings.shared import AlertSettings
from rotorwatch.tasks.run import Run, Step, StepStatus
from rotorwatch.warehouse.decisions import Decisions
from rotorwatch.warehouse.reading import open_published


def notify(run: Run) -> None:
    """After publishing, so that nobody is told of an alert that a crash then loses."""
    url = run.settings.of(AlertSettings).webhook_url
    if not url or run.is_replay:
        return
    decisions = Decisions(run.workspace)
    label = "Rotorwatch (simulated data)" if run.summary.is_simulated else "Rotorwatch"
    with open_published(run.workspace) as warehouse:
        red_alerts = warehouse.records("alerts.red_to_notify")
    for alert in red_alerts:
        key = f"alert-{alert['id']}-{alert.pop('overruled_decision')}"
        place = f"{alert['aircraft']} {alert['subject']}"
        text = f"{label}: red alert {alert['id']} on {place}. {alert['reason']} {alert['advice']}."
        webhook.queue(decisions, key, text, {"event": "red_alert", "alert": alert})
    if failures := {step.name: step.summary[0] for step in run.summary.failures}:
        causes = "; ".join(f"{name}: {cause}" for name, cause in failures.items())
        details = {"event": "run_failed", "run_id": run.id, "failures": failures}
        text = f"{label}: the {run.summary.flow} run failed. {causes}"
        webhook.queue(decisions, f"run-{run.id}", text, details)
    if news := webhook.send_queued(decisions, url):
        run.summary.steps.append(Step("webhook", StepStatus.DONE, [news]))
