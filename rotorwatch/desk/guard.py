"""What every request must pass before a page sees it."""

import socket
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.desk import links
from rotorwatch.desk.accounts import Account
from rotorwatch.desk.site import Site
from rotorwatch.settings.addresses import is_ip_address, is_loopback

MAX_FORM_BYTES = 256 * 2**10
READING_METHODS = ("GET", "HEAD")
SIGN_IN_AGAIN = "/sign-in/again"
_HEADERS = {
    # Each page gives the rest of its policy itself, so that a saved report keeps it.
    "Content-Security-Policy": "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Visitor:
    needs_account: bool
    account: Account | None
    form_token: str

    @property
    def may_decide(self) -> bool:
        return self.account.role == "decide" if self.account else not self.needs_account


class Guard:
    def __init__(self, app: ASGIApp, site: Site) -> None:
        self._app, self._site = app, site

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "private, no-cache")
            await send(message)

        if scope["type"] == "http":
            refusal = await run_in_threadpool(self._refusal, Request(scope))
            await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, request: Request) -> Response | None:
        site, path = self._site, request.scope["path"]
        try:
            needs_account = site.is_exposed or bool(site.accounts.all())
            key = request.cookies.get(site.cookie_name, "")
            account = site.sessions.account_of(key)
        except ConfigurationError:
            return _refuse("The accounts cannot be read; see rotorwatch users.", 503)
        visitor = Visitor(needs_account, account, site.sessions.form_token(key if account else ""))
        request.state.visitor = visitor
        if not self._is_our_host(request.headers.get("host", ""), needs_account):
            return _refuse("The desk does not go by that name; see host_names under [desk].")
        is_reading = request.method in READING_METHODS
        if not is_reading and _is_cross_site(request):
            return _refuse("Another site sent this request, so nothing was changed.")
        is_public = path == "/sign-in" or path in links.PUBLIC_FILES
        if needs_account and not account and not is_public:
            if request.method == "POST" and path != links.UPLOAD:
                # The form goes to a page that changes nothing, and keeps what was typed.
                request.state.refused_path, request.scope["path"] = path, SIGN_IN_AGAIN
                return _refuse_large_form(request)
            if not is_reading:
                return _refuse("Sign in again; nothing was changed.", HTTPStatus.UNAUTHORIZED)
            wanted = f"{path}?{request.scope['query_string'].decode('latin-1')}".rstrip("?")
            return RedirectResponse(links.address("/sign-in", next=wanted), HTTPStatus.SEE_OTHER)
        if is_reading:
            return None
        if not visitor.may_decide and path not in ("/sign-in", "/sign-out"):
            return _refuse("Your account can read, but not decide.")
        return None if path == links.UPLOAD else _refuse_large_form(request)

    def _is_our_host(self, header: str, needs_account: bool) -> bool:
        """A web page can point a name of its own at this machine; its requests carry that name."""
        try:
            name = (urlsplit(f"//{header}").hostname or "") if "@" not in header else ""
        except ValueError:
            return False
        if is_loopback(name):
            return True
        known = (self._site.host, socket.gethostname(), *self._site.desk_settings.host_names)
        is_address = self._site.is_exposed and is_ip_address(name)
        return needs_account and (is_address or name in map(str.lower, known))


def _is_cross_site(request: Request) -> bool:
    """Another port of this machine is another site, too."""
    origin = request.headers.get("origin")
    is_foreign = origin is not None and origin.partition("://")[2] != request.headers.get("host")
    return is_foreign or request.headers.get("sec-fetch-site") in ("cross-site", "same-site")


def _refuse_large_form(request: Request) -> Response | None:
    if "transfer-encoding" in request.headers:
        return _refuse("A form must give its length.", HTTPStatus.LENGTH_REQUIRED)
    if int(request.headers.get("content-length", 0)) > MAX_FORM_BYTES:
        return _refuse(f"A form takes at most {MAX_FORM_BYTES // 2**10} KiB.", 413)
    return None


def _refuse(why: str, status: int = HTTPStatus.FORBIDDEN) -> Response:
    return PlainTextResponse(why, status)
