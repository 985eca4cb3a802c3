"""Posts new red alerts and failed nights to the configured address, once each."""

import html
import json
from collections.abc import Mapping
from typing import Any

import httpx

from rotorwatch.core import clock
from rotorwatch.core.wording import count
from rotorwatch.warehouse.decisions import Decisions

_TIMEOUT_S = 10


def queue(decisions: Decisions, key: str, text: str, details: Mapping[str, Any]) -> None:
    """A key is queued only once, ever. The receiver gets it too, to tell a repeat from news."""
    # Chat services read <, > and & in "text" as markup.
    message = {"key": key, "text": html.escape(text, quote=False), **details}
    decisions.write("queue_notification", key=key, message=json.dumps(message, default=str))


def send_queued(decisions: Decisions, url: str) -> str | None:
    """Send what is waiting, and say how it went. What fails waits for the next run."""
    waiting = decisions.read("unsent_notifications")
    with httpx.Client(timeout=_TIMEOUT_S, headers={"Content-Type": "application/json"}) as client:
        for sent, row in enumerate(waiting):
            # The address often holds a secret, so no message repeats it.
            try:
                response = client.post(url, content=row["message"])
                problem = None if response.is_success else f"it answered {response.status_code}"
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                problem = type(error).__name__
            if problem:
                left = count(len(waiting) - sent, "message")
                return f"NOT DELIVERED ({problem}); {left} kept for the next run"
            decisions.write("mark_sent", key=row["key"], sent_at=clock.now().isoformat())
    return f"{count(len(waiting), 'message')} sent" if waiting else None
