"""MLflow's own server, behind a guard: anybody on the machine may look, and only the owner write.

Left open, its assistant runs commands for whoever asks, and its registry takes models from anybody
that their users would then load. ``mlflow server`` has no switch for either.
"""

import base64
import hmac
import os
import re
import sys
from http import HTTPStatus

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from rotorwatch.settings.addresses import LOGIN_VARIABLE, LOOPBACK

_CLOSED = re.compile(r"/mlflow/(assistant|ui-telemetry)")
# MLflow's pages and clients send their searches as POST. Its GraphQL schema only reads.
_SEARCHES = re.compile(
    r"/graphql|/(ajax-)?api/\d\.0/mlflow/[\w-]+/(search|search-datasets|get-latest-versions|metrics)"
)


class Guard:
    def __init__(self, app: ASGIApp, login: str) -> None:
        """``login`` is ``user:password``."""
        self._app, self._header = app, b"Basic " + base64.b64encode(login.encode())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        method, path = scope["method"], scope["path"]
        if _CLOSED.search(path):
            return PlainTextResponse("Rotorwatch does not serve this.", HTTPStatus.NOT_FOUND)
        is_reading = method in ("GET", "HEAD") or (method == "POST" and _SEARCHES.fullmatch(path))
        given = Headers(scope=scope).get("authorization", "").encode("latin-1")
        if is_reading or hmac.compare_digest(given, self._header):
            return None
        return PlainTextResponse(
            "A change needs the user and the password in the workspace's .prefect/login.",
            HTTPStatus.UNAUTHORIZED,
            {"WWW-Authenticate": 'Basic realm="Rotorwatch"'},
        )


def serve(store_uri: str, artifact_root: str, port: str) -> None:
    from mlflow.server import constants

    os.environ[constants.BACKEND_STORE_URI_ENV_VAR] = store_uri
    os.environ[constants.REGISTRY_STORE_URI_ENV_VAR] = store_uri
    os.environ[constants.ARTIFACT_ROOT_ENV_VAR] = artifact_root
    from mlflow.server.fastapi_app import app

    guarded = Guard(app, os.environ[LOGIN_VARIABLE])
    # The application's start-up only tends its assistant and its jobs.
    uvicorn.run(guarded, host=LOOPBACK, port=int(port), ws="none", lifespan="off")


if __name__ == "__main__":
    serve(*sys.argv[1:])
