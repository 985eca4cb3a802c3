"""What one desk holds between requests, and what it does in the background."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from rotorwatch.core.errors import ConfigurationError, explain
from rotorwatch.core.workspace import Workspace
from rotorwatch.desk.accounts import Accounts, Sessions
from rotorwatch.desk.published import Published, signature_of
from rotorwatch.desk.runner import Runner
from rotorwatch.desk.uploads import Arrivals, signatures_in
from rotorwatch.ingest.inbox import inbox_of
from rotorwatch.report.gathering import Morning
from rotorwatch.settings.addresses import LOOPBACK, is_loopback
from rotorwatch.settings.file import WorkspaceSettings
from rotorwatch.settings.ingest import IngestSettings
from rotorwatch.settings.sections import AlertSettings, DeskSettings

_MESSAGES_KEPT = 200


class Site:
    def __init__(self, workspace: Workspace, host: str = LOOPBACK) -> None:
        self.workspace, self.host = workspace, host
        self.accounts, self.published = Accounts(workspace), Published(workspace)
        self.sessions, self.runner = Sessions(self.accounts), Runner(workspace)
        self.is_exposed = not is_loopback(host)
        if not self.accounts.all() and self.is_exposed:
            raise ConfigurationError(
                f"the desk listens on {host} only with accounts; first: "
                "rotorwatch users add NAME --role decide"
            )
        self.problems: dict[str, str] = {}
        """What is not working in the background, and why. Every page shows them."""
        self._settings_read = signature_of(workspace.settings_file)
        self._settings = WorkspaceSettings.load(workspace.settings_file)
        self._arrivals, self._next_look_s = Arrivals(), 0.0
        self._messages: dict[str, str] = {}

    @cached_property
    def cookie_name(self) -> str:
        """Cookies are shared between a machine's ports, and so between its fleets."""
        return f"rotorwatch-{self.workspace.key}"

    @property
    def settings(self) -> WorkspaceSettings:
        """As the file has them now; or the last good ones, while it has a mistake."""
        if (signature := signature_of(self.workspace.settings_file)) != self._settings_read:
            self._settings_read = signature
            with self.showing_problem("The settings have a mistake"):
                self._settings = WorkspaceSettings.load(self.workspace.settings_file)
        return self._settings

    @property
    def desk_settings(self) -> DeskSettings:
        return self.settings.of(DeskSettings)

    def morning(self) -> Morning:
        return self.published.morning(self.settings.of(AlertSettings))

    def leave_message(self, text: str) -> str:
        """For the page after a redirect. Its address holds only a key, so no link can fake one."""
        self._messages[key := secrets.token_urlsafe(8)] = text
        for old in list(self._messages)[:-_MESSAGES_KEPT]:
            self._messages.pop(old, None)
        return key

    def take_message(self, key: str) -> str | None:
        return self._messages.pop(key, None)

    def tend(self) -> None:
        """Start a run if files have arrived, and get the first page ready in advance."""
        if time.monotonic() >= self._next_look_s and not self.runner.is_busy:
            with self.showing_problem("Arriving files are not being noticed"):
                self._look_for_arrivals()
        with self.showing_problem("The warehouse cannot be read"):
            self.published.keep_fresh(self.settings.of(AlertSettings))

    @contextmanager
    def showing_problem(self, problem: str) -> Iterator[None]:
        """The desk outlives a share that is away, or a database that is busy, for a while."""
        try:
            yield
            self.problems.pop(problem, None)
        except Exception as error:
            self.problems[problem] = explain(error)

    def _look_for_arrivals(self) -> None:
        settings, now_s = self.desk_settings, time.monotonic()
        if not settings.run_on_arrival:
            return
        self._next_look_s = now_s + min(settings.quiet_seconds / 4, 30)
        with self.published.warehouse() as warehouse:
            inbox = inbox_of(self.workspace, self.settings.of(IngestSettings), warehouse)
            read = set(warehouse.execute("desk_files.signatures").fetchall())
        present = signatures_in(inbox, self.workspace.uploads_folder)
        if self._arrivals.is_run_due(present, read, now_s=now_s, quiet_s=settings.quiet_seconds):
            self.runner.ask()
