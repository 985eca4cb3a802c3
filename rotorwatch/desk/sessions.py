"""Who is signed in. Sessions are held in memory, so stopping the desk ends them all."""

import hmac
import secrets
import threading
import time
from collections import defaultdict

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.desk.accounts import Account, Accounts

MAX_FAILURES = 5
_FAILURES_LAST_S = 300


class TooManyAttemptsError(ConfigurationError):
    pass


class Sessions:
    def __init__(self, accounts: Accounts) -> None:
        self._accounts, self._secret = accounts, secrets.token_bytes(32)
        self._held: dict[str, tuple[Account, float]] = {}
        self._failures: dict[str, list[tuple[str, float]]] = defaultdict(list)
        # One at a time: each check of a password takes 64 MiB.
        self._checking = threading.Lock()

    def sign_in(self, name: str, password: str, *, client: str, hours: float) -> str | None:
        """The new session's key, or ``None`` for a wrong name or password."""
        with self._checking:
            now, tried = time.time(), name.strip().casefold()
            recent = [each for each in self._failures[client] if now - each[1] < _FAILURES_LAST_S]
            self._failures[client] = recent
            # People behind one proxy share an address, which therefore gets more tries.
            own = sum(who == tried for who, _ in recent)
            if own >= MAX_FAILURES or len(recent) >= 6 * MAX_FAILURES:
                raise TooManyAttemptsError("too many wrong passwords; try again in five minutes")
            if (account := self._accounts.verify(name, password)) is None:
                recent.append((tried, now))
                return None
            for key, (_, ends) in list(self._held.items()):
                if ends < now:
                    self.sign_out(key)
            self._held[key := secrets.token_urlsafe(32)] = account, now + hours * 3600
            return key

    def sign_out(self, key: str) -> None:
        self._held.pop(key, None)

    def account_of(self, key: str) -> Account | None:
        """As it is now. A new password or a removal ends a person's sessions."""
        then, ends = self._held.get(key, (None, 0))
        now = self._accounts.find(then.name) if then and time.time() < ends else None
        return now if then and now and now.password_hash == then.password_hash else None

    def form_token(self, key: str) -> str:
        """What a form must send back. Another site cannot read it."""
        return hmac.new(self._secret, key.encode(errors="replace"), "sha256").hexdigest()
