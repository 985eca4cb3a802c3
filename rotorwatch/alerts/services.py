"""E-mail and chat, through Apprise."""

import hashlib
import html
import json
import re
from typing import Any

from rotorwatch.alerts.outbox import addresses_unlogged
from rotorwatch.core.wording import printable

_TIMEOUT_S = 30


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
        with addresses_unlogged():
            try:
                plugin = apprise.Apprise.instantiate(url.strip(), asset=asset)
            except Exception:  # each service parses its own addresses, and may quote them
                plugin = None
        self.name, self.mistake = f"address {number}", None
        if plugin is None:
            self.mistake = "Apprise cannot read this entry of alerts.notify_urls"
        else:
            self.name += f" ({plugin.service_name})"
            self._apprise.add(plugin)

    def send(self, message: str) -> str | None:
        content = json.loads(message)
        body = html.unescape(content["text"])
        result = self._apprise.notify(
            _without_mentions(body),
            _without_mentions(printable(_title(body, content))),
            notify_type="info" if content["event"] == "test" else "failure",
            body_format="text",
            timeout=_TIMEOUT_S,
        )
        return None if result else _cause(" ".join(entry.message for entry in result.logs()))


def _title(body: str, content: dict[str, Any]) -> str:
    if alert := content.get("alert"):
        label = body.partition(":")[0]
        return f"{label}: red alert {alert['id']} on {alert['aircraft']} {alert['subject']}"
    return body.partition(". ")[0]


def _without_mentions(text: str) -> str:
    """An aircraft called @all or <!channel> must not page a whole company."""
    return re.sub(r"(?<=[@<])(?=[\w!#@/])", "\N{ZERO WIDTH SPACE}", text)


def _cause(logged: str) -> str:
    """Apprise's own words name hosts and recipients, so only their gist is passed on."""
    if status := re.search(r"error=(\d{3})\b", logged):
        return f"it answered {status[1]}"
    if re.search(r"connection error|timed out", logged, re.IGNORECASE):
        return "it could not be reached, or refused the login"
    return "it did not take the message"
