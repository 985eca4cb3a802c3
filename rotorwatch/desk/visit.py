"""One request: who asks, and the page that they get."""

import getpass
import hmac
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import ChoiceLoader, Environment, PackageLoader
from markupsafe import Markup

from rotorwatch import __version__
from rotorwatch.core import clock
from rotorwatch.core.content import Chart
from rotorwatch.core.text.tables import rows_to_csv
from rotorwatch.core.text.templating import environment
from rotorwatch.desk import links
from rotorwatch.desk.accounts import MAX_NAME_LENGTH
from rotorwatch.desk.charts.plots import Plot, Window
from rotorwatch.desk.grid import STATE_TITLES, cell
from rotorwatch.desk.guard import READING_METHODS, Visitor
from rotorwatch.desk.site import Site
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.settings.ingest import IngestSettings


class Visit:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.site: Site = request.app.state.site
        self.visitor: Visitor = request.state.visitor
        self.workspace, self.published = self.site.workspace, self.site.published

    @property
    def page_path(self) -> str:
        """After a form that was refused, that of the page which it is on."""
        path = self.request.url.path
        return path if self.request.method in READING_METHODS else path.rpartition("/")[0]

    @property
    def max_file_mib(self) -> int:
        return self.site.settings.of(IngestSettings).max_file_mib

    def name(self, typed: str = "") -> str:
        """Whom a change is recorded under. Only without accounts can it be typed."""
        if self.visitor.account:
            return self.visitor.account.name
        with suppress(OSError, KeyError):
            return typed.strip()[:MAX_NAME_LENGTH] or getpass.getuser()
        return "desk"

    def page(self, template: str, status: int = HTTPStatus.OK, /, **values: Any) -> HTMLResponse:
        message = self.site.take_message(self.request.query_params.get("said", ""))
        common = {"visit": self, "visitor": self.visitor, "message": message, "error": None}
        page = _templates().get_template(template).render(common | values)
        return HTMLResponse(page, status, {"Cache-Control": "no-store"})

    def see(self, path: str, message: str) -> RedirectResponse:
        address = links.address(path, said=self.site.leave_message(message))
        return RedirectResponse(address, HTTPStatus.SEE_OTHER)

    def here(self, changes: dict[str, Any]) -> str:
        """This page's address, with some parameters changed; ``None`` takes one out."""
        query = self.request.query_params
        kept = {name: query.getlist(name) for name in query if name != "said"}
        return links.address(self.page_path, **(kept | changes))


def _window(
    start: Annotated[float | None, Query(allow_inf_nan=False)] = None,
    end: Annotated[float | None, Query(allow_inf_nan=False)] = None,
) -> Window:
    return Window(start, end)


Visiting = Annotated[Visit, Depends()]
Windowed = Annotated[Window, Depends(_window)]


async def check_form_token(request: Request) -> None:
    if request.method in READING_METHODS:
        return
    sent: object = request.headers.get("x-form-token", "")
    if not sent and request.url.path != links.UPLOAD:
        sent = (await request.form()).get("form_token", "")
    if not hmac.compare_digest(str(sent).encode(), request.state.visitor.form_token.encode()):
        raise HTTPException(
            HTTPStatus.FORBIDDEN,
            "the form is from before the desk restarted, or from another site, so nothing was "
            "changed; load its page again",
        )


def not_found(what: str) -> HTTPException:
    return HTTPException(HTTPStatus.NOT_FOUND, f"there is no {what}")


def csv_download(name: str, columns: Sequence[str], rows: Iterable[links.Row]) -> Response:
    """With a byte-order mark, without which Excel misreads UTF-8."""
    text = rows_to_csv(columns, ([row[column] for column in columns] for row in rows))
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=headers)


def _plot(plot: Plot | Chart) -> Markup:
    plot = plot if isinstance(plot, Plot) else Plot(plot)
    return Markup(_templates().get_template("plot.html").render(plot=plot))


@cache
def _templates() -> Environment:
    """The report's templates draw their charts with ``svg``, which here makes ones that zoom."""
    report = environment("rotorwatch.report")
    assert report.loader is not None
    templates = report.overlay(
        loader=ChoiceLoader([PackageLoader("rotorwatch.desk"), report.loader]), cache_size=400
    )
    templates.globals = {
        **report.globals,
        "svg": _plot,
        "cell": cell,
        "kind": lambda block: type(block).__name__.lower(),
        "titles": STATE_TITLES,
        "links": links,
        "input_kinds": list(input_kinds()),
        "now": clock.now,
        "version": __version__,
    }
    return templates
