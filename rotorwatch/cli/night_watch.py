"""Under ``serve``, notices a night that was killed, makes it known, and has it run once more."""

import logging
import time
from uuid import UUID

from filelock import FileLock, Timeout

from rotorwatch.core import clock
from rotorwatch.core.errors import explain
from rotorwatch.core.text.wording import count
from rotorwatch.desk.site import Site
from rotorwatch.settings.sections import AlertSettings
from rotorwatch.warehouse.nights import Night, Nights

log = logging.getLogger(__name__)

_ASK_PREFECT_EVERY_S = 10
_PROBLEM = "Killed nights are not being followed up"


class NightWatch:
    def __init__(self, site: Site, nightly: UUID | None = None) -> None:
        """With no ``nightly`` deployment, as for the desk alone, nothing is run again."""
        self._site, self._nightly, self._nights = site, nightly, Nights(site.workspace)
        self._crashes_seen_until = clock.now()
        self._next_asking_s = 0.0

    def check(self) -> None:
        try:
            self._follow_up()
            self._site.problems.pop(_PROBLEM, None)
        except Exception as error:  # the servers outlive a database that is busy for a while
            self._site.problems[_PROBLEM] = explain(error)

    def _follow_up(self) -> None:
        crashes = self._ask_prefect()
        failure = self._nights.failure()
        is_retry_due = failure and failure.is_retry_due and self._nightly
        if not (crashes or is_retry_due or (failure and not failure.is_told)):
            return
        from rotorwatch.pipeline.failed_nights import tell_of_failure

        try:
            turn = FileLock(self._site.workspace.lock_file, is_singleton=True).acquire(timeout=0)
        except Timeout:  # a run is under way, and it may make up for the failure
            return
        with turn, self._site.published.turn():
            known = self._nights.settle()
            for crash in crashes:
                if not known or known.prefect_run_id != crash.prefect_run_id:
                    self._nights.fail(crash)
                self._crashes_seen_until = clock.now()
            settings = self._site.settings.of(AlertSettings)
            if failure := tell_of_failure(self._site.workspace, settings):
                self._retry(failure)

    def _ask_prefect(self) -> list[Night]:
        if self._nightly is None or time.monotonic() < self._next_asking_s:
            return []
        # Prefect reads its settings on import, and serve has yet to make them when it imports this.
        from rotorwatch.scheduling.flow_runs import mark_killed_runs
        from rotorwatch.scheduling.retry import crashed_at_start

        self._next_asking_s = time.monotonic() + _ASK_PREFECT_EVERY_S
        if killed := mark_killed_runs(self._site.workspace):
            log.info("Marked %s as crashed", count(len(killed), "killed run"))
        return crashed_at_start(self._nightly, self._crashes_seen_until)

    def _retry(self, failure: Night) -> None:
        if self._nightly and failure.is_retry_due:
            from rotorwatch.scheduling.retry import retry

            self._nights.note_retried(retry_id := retry(failure, self._nightly))
            if retry_id:
                log.info("A night was killed, so it starts again now")
