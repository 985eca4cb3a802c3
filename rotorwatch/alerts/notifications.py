"""Messages wait in an outbox until each destination has taken them, once each."""

import datetime as dt
import hashlib
import html
import json
import logging
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

import httpx

from rotorwatch.core import clock
from rotorwatch.core.text.wording import count, listing, printable
from rotorwatch.warehouse.decisions import Decisions

# What a run may lose to one destination's failures: once for old messages, and once for new.
PATIENCE_S = 30.0
GIVE_UP_AFTER = dt.timedelta(days=7)
GIVE_UP_FAILURES = 5
_LOGGING_ADDRESSES = ("apprise", "httpcore", "httpx", "urllib3")


class Destination(Protocol):
    id: str
    name: str
    """Like ``id``, it does not give the address away."""
    mistake: str | None
    """Why the address cannot be used at all."""
    omission: str | None
    """Why some of its recipients will get nothing. The others are still sent to."""

    def send(self, message: str) -> str | None:
        """Why the message was not taken, if it was not."""


@dataclass(frozen=True)
class Message:
    key: str
    """Each destination is sent a key only once, ever."""
    text: str
    details: Mapping[str, Any]

    def to_json(self) -> str:
        # Chat services read <, > and & in "text" as markup.
        text = html.escape(printable(self.text), quote=False)
        return json.dumps({"key": self.key, "text": text, **self.details}, default=str)


@dataclass
class Delivery:
    """How one destination fared in one run."""

    sent: int = 0
    kept: int = 0
    given_up: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        parts = [
            self.problems and f"NOT DELIVERED ({listing(dict.fromkeys(self.problems), 2)})",
            self.kept and f"{count(self.kept, 'message')} kept for the next run",
            self.given_up and f"gave up on {listing(self.given_up)}",
            self.sent and f"{count(self.sent, 'message')} sent",
        ]
        return "; ".join(str(part) for part in parts if part)


def queue(
    decisions: Decisions, messages: Sequence[Message], destinations: Sequence[Destination]
) -> None:
    ids = [destination.id for destination in destinations]
    known = {row["destination"] for row in decisions.read("destinations")}
    # A corrected address is a new one, and takes over what was waiting for the wrong one.
    if newcomers := [each for each in ids if each not in known]:
        for destination in newcomers:
            decisions.write("inherit_deliveries", destination=destination, ids=json.dumps(ids))
        decisions.write("drop_deliveries", ids=json.dumps(ids))
    for message in messages:
        decisions.write("queue_notification", key=message.key, message=message.to_json())
        decisions.write(
            "queue_deliveries", key=message.key, ids=json.dumps(ids), now=clock.now().isoformat()
        )


def deliver(decisions: Decisions, destination: Destination, urgent: Collection[str]) -> Delivery:
    """Try what is waiting, oldest first. The ``urgent`` keys are never given up."""
    delivery = Delivery(problems=[*filter(None, [destination.mistake or destination.omission])])
    lost_s = {True: 0.0, False: 0.0}
    for row in decisions.read("waiting_deliveries", destination=destination.id):
        is_old, started = row["failures"] > 0, time.monotonic()
        if destination.mistake or lost_s[is_old] > PATIENCE_S:
            delivery.kept += 1
            continue
        with addresses_unlogged():
            problem = destination.send(row["message"])
        which = {"key": row["key"], "destination": destination.id, "now": clock.now().isoformat()}
        if problem is None:
            decisions.write("mark_sent", **which)
            delivery.sent += 1
            continue
        lost_s[is_old] += time.monotonic() - started
        delivery.problems.append(problem)
        is_hopeless = row["key"] not in urgent and _has_had_its_chances(row)
        decisions.write("mark_failed", **which, is_hopeless=is_hopeless)
        if is_hopeless:
            delivery.given_up.append(row["key"])
        else:
            delivery.kept += 1
    return delivery


def _has_had_its_chances(row: Mapping[str, Any]) -> bool:
    age = clock.now() - row["queued_at"]
    return age > GIVE_UP_AFTER and row["failures"] + 1 >= GIVE_UP_FAILURES


@contextmanager
def addresses_unlogged() -> Iterator[None]:
    """The libraries log whole addresses, tokens and all, to whoever is listening."""
    loggers = map(logging.getLogger, _LOGGING_ADDRESSES)
    before = {logger: (logger.handlers, logger.propagate) for logger in loggers}
    for logger in before:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, (handlers, propagate) in before.items():
            logger.handlers, logger.propagate = handlers, propagate


_SERVICE_TIMEOUT_S = 30
_NOTIFY_TYPES = {"test": "info", "amber_alert": "warning"}


class Service:
    def __init__(self, url: str, number: int) -> None:
        import apprise

        # A slow digest, because the address may hold a password that could be guessed.
        self.id = hashlib.scrypt(url.encode(), salt=b"rotorwatch", n=2**14, r=8, p=1, dklen=8).hex()
        # With no icons, a reader's client fetches nothing from Apprise's site.
        asset = apprise.AppriseAsset(
            app_id="Rotorwatch",
            app_desc="Rotorwatch",
            app_url="",
            image_url_mask="",
            image_url_logo="",
            image_path_mask=False,
        )
        self._apprise = apprise.Apprise(asset=asset)
        capture = apprise.LogCapture(level=logging.WARNING)  # type: ignore[no-untyped-call]
        with addresses_unlogged(), capture as warnings:
            try:
                plugin = apprise.Apprise.instantiate(url.strip(), asset=asset)
            except Exception:  # each service parses its own addresses, and may quote them
                plugin = None
            # Apprise only warns of a recipient that it cannot read, and leaves it out.
            is_dropped = "dropped invalid" in warnings.getvalue().casefold()
        self.omission = "Apprise cannot read one of its recipients" if is_dropped else None
        self.name, self.mistake = f"address {number}", None
        if plugin is None:
            self.mistake = "Apprise cannot read this entry of alerts.notify_urls"
        else:
            self.name += f" ({plugin.service_name})"
            self._apprise.add(plugin)
        self._as_text = _AS_TEXT.get(str(plugin and plugin.service_name), _with_lookalikes)

    def send(self, message: str) -> str | None:
        content = json.loads(message)
        body = html.unescape(content["text"])
        result = self._apprise.notify(
            self._as_text(_inert(body)),
            self._as_text(_inert(_title(body, content))),
            notify_type=_NOTIFY_TYPES.get(content["event"], "failure"),
            body_format="text",
            timeout=_SERVICE_TIMEOUT_S,
        )
        return None if result else _cause(" ".join(entry.message for entry in result.logs()))


def _title(body: str, content: dict[str, Any]) -> str:
    if alert := content.get("alert"):
        label = body.partition(":")[0]
        level = content["event"].removesuffix("_alert")
        return f"{label}: {level} alert {alert['id']} on {alert['aircraft']} {alert['subject']}"
    return body.partition(". ")[0]


def _inert(text: str) -> str:
    """One line, in which a name such as @all, <!channel> or a URL mentions and links nothing."""
    after = r"(?<=[@<])(?=[\w!#@/])|(?<=\])(?=[(\[:])|(?<=:)(?=//)|(?<=\b[wW]{3})(?=\.)"
    return re.sub(after, "\N{ZERO WIDTH SPACE}", printable(text))


# Within a word an underscore is no markup, and names such as cht_1 are common.
_MARKUP = re.compile(r"[*`~]|(?<![^\W_])_|_(?![^\W_])")
_LOOKALIKES = {
    "*": "\N{ASTERISK OPERATOR}",
    "`": "\N{MODIFIER LETTER GRAVE ACCENT}",
    "~": "\N{TILDE OPERATOR}",
    "_": "\N{FULLWIDTH LOW LINE}",
}


def _with_lookalikes(text: str) -> str:
    """Slack, Google Chat and others have markup, and no way to escape it."""
    return _MARKUP.sub(lambda found: _LOOKALIKES[found[0]], text)


def _with_backslashes(text: str) -> str:
    """Apprise sends Mattermost plain text, which Mattermost reads as Markdown."""
    return re.sub(rf"{_MARKUP.pattern}|[\\\[\]]", r"\\\g<0>", text)


_AS_TEXT: dict[str, Callable[[str], str]] = {"E-Mail": str, "Mattermost": _with_backslashes}


def _cause(logged: str) -> str:
    """Apprise's own words name hosts and recipients, so only their gist is passed on."""
    if status := re.search(r"error=(\d{3})\b", logged):
        return f"it answered {status[1]}"
    if re.search(r"connection error|timed out", logged, re.IGNORECASE):
        return "it could not be reached, or refused the login"
    return "it did not take the message"


_WEBHOOK_TIMEOUT_S = 10


class Webhook:
    id = name = "webhook"
    mistake: str | None = None
    omission: str | None = None

    def __init__(self, url: str) -> None:
        self._url = url

    def send(self, message: str) -> str | None:
        headers = {"Content-Type": "application/json"}
        try:
            response = httpx.post(
                self._url, content=message, headers=headers, timeout=_WEBHOOK_TIMEOUT_S
            )
        except Exception as error:  # its text would repeat the address, which often holds a secret
            return type(error).__name__
        if response.status_code == httpx.codes.BAD_REQUEST:
            return "it answered 400; a chat service belongs in alerts.notify_urls"
        return None if response.is_success else f"it answered {response.status_code}"
