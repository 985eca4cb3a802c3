"""Signing in and out."""

import re
from http import HTTPStatus
from typing import Annotated

from fastapi import APIRouter, Depends, Form
from fastapi.responses import RedirectResponse, Response

from rotorwatch.desk.accounts import TooManyAttemptsError
from rotorwatch.desk.guard import SIGN_IN_AGAIN
from rotorwatch.desk.visit import Visiting, page_of_form, typed_in

router = APIRouter()

Field = Annotated[str, Form()]


@router.get("/sign-in")
def sign_in_form(visit: Visiting, next: str = "/") -> Response:
    if visit.visitor.account or not visit.visitor.needs_account:
        return RedirectResponse(_own_page(next), HTTPStatus.SEE_OTHER)
    return visit.page("sign_in.html", next=next, name="", typed="")


@router.post(SIGN_IN_AGAIN)
def sign_in_again(visit: Visiting, typed: Annotated[str, Depends(typed_in)]) -> Response:
    """The guard sends here any form that comes after its sign-in has ended."""
    page = page_of_form(getattr(visit.request.state, "refused_path", ""), visit.request)
    why = "your sign-in has ended, so nothing was changed"
    values = {"next": _own_page(page), "name": "", "typed": typed, "error": why}
    return visit.page("sign_in.html", HTTPStatus.UNAUTHORIZED, **values)


@router.post("/sign-in")
def sign_in(
    visit: Visiting, name: Field = "", password: Field = "", next: Field = "/", typed: Field = ""
) -> Response:
    site, request = visit.site, visit.request
    client, hours = request.client.host if request.client else "", site.desk_settings.session_hours
    status, why = HTTPStatus.UNAUTHORIZED, "the name or the password is wrong"
    try:
        key = site.sessions.sign_in(name, password, client=client, hours=hours)
    except TooManyAttemptsError as error:
        key, status, why = None, HTTPStatus.TOO_MANY_REQUESTS, str(error)
    if key is None:
        return visit.page("sign_in.html", status, next=next, name=name, typed=typed, error=why)
    response = RedirectResponse(visit.resume(_own_page(next), typed), HTTPStatus.SEE_OTHER)
    is_secure = request.url.scheme == "https"
    response.set_cookie(site.cookie_name, key, httponly=True, samesite="lax", secure=is_secure)
    return response


@router.post("/sign-out")
def sign_out(visit: Visiting) -> Response:
    visit.site.sessions.sign_out(visit.request.cookies.get(visit.site.cookie_name, ""))
    response = RedirectResponse("/sign-in", HTTPStatus.SEE_OTHER)
    response.delete_cookie(visit.site.cookie_name)
    return response


def _own_page(address: str) -> str:
    """
    >>> [_own_page(each) for each in ("/alerts/7", "//other.example", "https://other.example")]
    ['/alerts/7', '/', '/']
    """
    return address if re.fullmatch(r"/(?![/\\])[!-~]*", address) else "/"
