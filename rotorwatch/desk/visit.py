"""One request: who asks, and the page that they get."""

import getpass
import hmac
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

from fastapi import Depends, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response
from jinja2 import ChoiceLoader, Environment, PackageLoader, pass_context
from jinja2.runtime import Context
from markupsafe import Markup

from rotorwatch import __version__
from rotorwatch.core import clock
from rotorwatch.core.content import Chart
from rotorwatch.core.text.labels import label_of
from rotorwatch.core.text.tables import records_to_csv
from rotorwatch.core.text.templating import environment
from rotorwatch.desk import links
from rotorwatch.desk.accounts import MAX_NAME_LENGTH
from rotorwatch.desk.charts.plots import Plot, Window
from rotorwatch.desk.guard import READING_METHODS, SIGN_IN_AGAIN, Visitor
from rotorwatch.desk.site import Site
from rotorwatch.events.rulebook import event_title
from rotorwatch.ingest.kinds.registry import input_kinds
from rotorwatch.report.fleet_status import STATE_TITLES
from rotorwatch.report.morning import PRESENTING
from rotorwatch.report.plain import plain_chart
from rotorwatch.report.svg import to_svg
from rotorwatch.settings.ingest import IngestSettings

_KEPT_FIELDS = (
    "note",
    "by",
    "on",
    "state",
    "outcome",
    "event",
    "component",
    "serial",
    "work_order",
)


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

    def window(self, number: int) -> Window:
        """The zoom of the page's plot of that number, if it has an axis of its own."""
        query = self.request.query_params
        try:
            start, end = (float(query[f"{side}{number}"]) for side in ("start", "end"))
        except (KeyError, ValueError):
            return Window()
        return Window(start, end) if start < end else Window()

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
        common["linker"] = self.published.linker
        page = _templates().get_template(template).render(common | values)
        return HTMLResponse(page, status, {"Cache-Control": "no-store"})

    def see(self, path: str, message: str) -> RedirectResponse:
        address = links.address(path, said=self.site.leave_message(message))
        return RedirectResponse(address, HTTPStatus.SEE_OTHER)

    def resume(self, path: str, typed: str) -> str:
        """The address at which a page has a form filled in again. Nothing is sent by itself."""
        return links.address(path, typed=self.site.leave_message(typed)) if typed else path

    def resumed(self) -> dict[str, str]:
        return dict(parse_qsl(self.site.take_message(self.request.query_params.get("typed", ""))))

    def here(self, changes: dict[str, Any]) -> str:
        """This page's address, with some parameters changed; ``None`` takes one out."""
        query = self.request.query_params
        kept = {name: query.getlist(name) for name in query if name not in ("said", "typed")}
        return links.address(self.page_path, **(kept | changes))


def _window(
    start: Annotated[float | None, Query(allow_inf_nan=False)] = None,
    end: Annotated[float | None, Query(allow_inf_nan=False)] = None,
) -> Window:
    return Window(start, end)


Visiting = Annotated[Visit, Depends()]
Windowed = Annotated[Window, Depends(_window)]


class OutdatedFormError(HTTPException):
    def __init__(self, back: str) -> None:
        super().__init__(
            HTTPStatus.FORBIDDEN,
            "the form is from an earlier sign-in, or from another site, so nothing was changed",
        )
        self.back = back
        """The address of the form's page, with what was typed."""


def page_of_form(action: str, request: Request) -> str:
    """A form is sent to its page's path with one more part, and with the same query."""
    return f"{action.rpartition('/')[0] or '/'}?{request.url.query}".rstrip("?")


async def typed_in(request: Request) -> str:
    """A form's fields, for ``Visit.resume``."""
    fields = (await request.form()).items()
    return urlencode([(name, text) for name, text in fields if name in _KEPT_FIELDS])


async def check_form_token(request: Request) -> None:
    if request.method in READING_METHODS or request.url.path == SIGN_IN_AGAIN:
        return
    sent: object = request.headers.get("x-form-token", "")
    is_form = not sent and request.url.path != links.UPLOAD
    if is_form:
        sent = (await request.form()).get("form_token", "")
    if not hmac.compare_digest(str(sent).encode(), request.state.visitor.form_token.encode()):
        visit = Visit(request)
        typed = await typed_in(request) if is_form and visit.visitor.may_decide else ""
        page = page_of_form(request.url.path, request) if is_form else visit.page_path
        raise OutdatedFormError(visit.resume(page, typed))


def not_found(what: str) -> HTTPException:
    return HTTPException(HTTPStatus.NOT_FOUND, f"there is no {what}")


def csv_download(name: str, columns: Sequence[str], rows: Iterable[links.Row]) -> Response:
    plain = re.sub(r"[^A-Za-z0-9_.]+", "-", name).strip("-.")[:150]
    headers = {"Content-Disposition": f'attachment; filename="{plain}.csv"'}
    return Response(records_to_csv(columns, rows), media_type="text/csv", headers=headers)


@pass_context
def _plot(context: Context, plot: Plot | Chart) -> Markup:
    plot = plot if isinstance(plot, Plot) else Plot(plot)
    plot = replace(plot, chart=plain_chart(plot.chart))
    if plot.chart.is_polar:  # it has no axis of time to zoom along
        return to_svg(plot.chart)
    title = context["linker"].text(plot.chart.title, context.get("aircraft"))
    return Markup(_templates().get_template("plot.html").render(plot=plot, title=title))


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
        **PRESENTING,
        "svg": _plot,
        "label_of": label_of,
        "event_title": event_title,
        "titles": STATE_TITLES,
        "links": links,
        "input_kinds": list(input_kinds()),
        "now": clock.now,
        "version": __version__,
    }
    return templates
