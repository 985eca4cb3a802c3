"""The people who may use the desk, and who of them is signed in."""

import hmac
import json
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Literal
from unicodedata import normalize

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from filelock import FileLock

from rotorwatch.core.errors import ConfigurationError, explain
from rotorwatch.core.files import write_atomically
from rotorwatch.core.workspace import Workspace

Role = Literal["read", "decide"]
MAX_NAME_LENGTH = 80
PASSWORD_LENGTHS = range(8, 1025)
_HASHER = PasswordHasher()


@dataclass(frozen=True)
class Account:
    name: str
    role: Role
    password_hash: str


class Accounts:
    """Read afresh on each use, so that a change applies to a desk that is running."""

    def __init__(self, workspace: Workspace) -> None:
        self._path = workspace.root / "accounts" / "users.json"

    def all(self) -> list[Account]:
        try:
            return [Account(**entry) for entry in json.loads(self._path.read_bytes())]
        except FileNotFoundError:
            return []
        except (OSError, ValueError, TypeError) as error:
            # Taking this for "no accounts" would open the desk.
            raise ConfigurationError(f"{self._path} cannot be read: {explain(error)}") from error

    def find(self, name: str) -> Account | None:
        return next((each for each in self.all() if _key(each.name) == _key(name)), None)

    def named(self, name: str) -> Account:
        if account := self.find(name):
            return account
        raise ConfigurationError(f"there is no user {name!r}; see rotorwatch users")

    def check_new_name(self, name: str) -> None:
        if not (name.strip() and name.isprintable() and len(name) <= MAX_NAME_LENGTH):
            raise ConfigurationError(f"a name takes 1 to {MAX_NAME_LENGTH} printable characters")
        if taken := self.find(name):
            raise ConfigurationError(f"there is already a user {taken.name!r}")

    def add(self, name: str, role: Role, password: str) -> None:
        with self._changing() as accounts:
            self.check_new_name(name)
            accounts.append(Account(name.strip(), role, _hashed(password)))

    def change(self, name: str, *, role: Role | None = None, password: str | None = None) -> None:
        with self._changing() as accounts:
            old = self.named(name)
            hashed = old.password_hash if password is None else _hashed(password)
            accounts[accounts.index(old)] = replace(
                old, role=role or old.role, password_hash=hashed
            )

    def remove(self, name: str) -> None:
        with self._changing() as accounts:
            accounts.remove(self.named(name))

    def verify(self, name: str, password: str) -> Account | None:
        """An unknown name takes as long as a wrong password, so that time gives no names away."""
        account = self.find(name)
        try:
            _HASHER.verify(account.password_hash if account else _decoy(), _encoded(password))
        except (VerificationError, InvalidHashError):
            return None
        return account

    def form_secret(self) -> bytes:
        """It outlasts a restart, so that a page which was left open can still be sent."""
        path = self._path.with_name("form.key")
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with FileLock(self._path.with_suffix(".lock")):
            if not path.exists():
                write_atomically(path, secrets.token_bytes(32))
                path.chmod(0o600)
            return path.read_bytes()

    @contextmanager
    def _changing(self) -> Iterator[list[Account]]:
        self._path.parent.mkdir(mode=0o700, exist_ok=True)
        with FileLock(self._path.with_suffix(".lock")):
            accounts = self.all()
            yield accounts
            write_atomically(self._path, json.dumps(list(map(asdict, accounts)), indent=1))
            self._path.chmod(0o600)


def _key(name: str) -> str:
    return normalize("NFKC", name).strip().casefold()


def _encoded(password: str) -> bytes:
    """Keyboards differ in how they compose an accent."""
    return normalize("NFKC", password).encode(errors="replace")


def _hashed(password: str) -> str:
    if len(password) not in PASSWORD_LENGTHS:
        raise ConfigurationError(
            f"a password takes {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]:,} characters"
        )
    return _HASHER.hash(_encoded(password))


@cache
def _decoy() -> str:
    return _HASHER.hash("")


MAX_FAILURES = 5
_FAILURES_LAST_S = 300


class TooManyAttemptsError(ConfigurationError):
    pass


class Sessions:
    def __init__(self, accounts: Accounts) -> None:
        self._accounts, self._secret = accounts, accounts.form_secret()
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
