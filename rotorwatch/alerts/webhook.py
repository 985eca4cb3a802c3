"""Posts each message to an address, as JSON."""

import httpx

_TIMEOUT_S = 10


class Webhook:
    id = name = "webhook"
    mistake: str | None = None

    def __init__(self, url: str) -> None:
        self._url = url

    def send(self, message: str) -> str | None:
        headers = {"Content-Type": "application/json"}
        try:
            response = httpx.post(self._url, content=message, headers=headers, timeout=_TIMEOUT_S)
        except Exception as error:  # its text would repeat the address, which often holds a secret
            return type(error).__name__
        if response.status_code == httpx.codes.BAD_REQUEST:
            return "it answered 400; a chat service belongs in alerts.notify_urls"
        return None if response.is_success else f"it answered {response.status_code}"
