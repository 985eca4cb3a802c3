"""Makes known a night that stored nothing: in a message, and on the last report."""

import logging

from rotorwatch.core.errors import explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.pipeline.steps.notify import notify_failed_night
from rotorwatch.report.gathering import gather_morning
from rotorwatch.report.morning import write_report
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.nights import Night, Nights
from rotorwatch.warehouse.reading import open_published

log = logging.getLogger(__name__)


def tell_of_failure(workspace: Workspace, settings: AlertSettings) -> Night | None:
    """Once for each failure, a kill included, which it gives. Hold the turn to write."""
    nights = Nights(workspace)
    if (failure := nights.settle()) is None or failure.is_told:
        return failure
    send_failure(workspace, settings, failure)
    mark_report(workspace, settings)
    nights.note_told()
    return failure


def send_failure(workspace: Workspace, settings: AlertSettings, failure: Night) -> None:
    try:
        for step in notify_failed_night(workspace, settings, failure):
            log.warning("%s: %s", step.name, "; ".join(step.summary))
    except Exception as error:  # it must not hide the failure itself
        log.warning("The failure could not be sent on: %s", explain(error))


def mark_report(workspace: Workspace, settings: AlertSettings) -> None:
    """The last report must not pass for this morning's."""
    try:
        with open_published(workspace) as warehouse:
            write_report(workspace, gather_morning(warehouse, settings))
    except Exception as error:  # the warehouse or the disk may be why the night failed
        log.debug("The failure is not on the report: %s", explain(error))
