"""What the desk confirms, in a browser, and whether it is still true after later nights."""

import pytest
from playwright.sync_api import expect

from rotorwatch.alerts.audit import audit_trail
from rotorwatch.desk.accounts import Accounts, Sessions
from tests.desk.conftest import PASSWORD, desk_of
from tests.support.one_fault import FAR_WORSE, HEALTHY, LONG_ENOUGH, RED, OneFault

PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def first_red(make_bench):
    return OneFault(make_bench(), RED)


@pytest.fixture
def red(first_red):
    (first_red.workspace.root / "accounts/users.json").unlink(missing_ok=True)
    return first_red.afresh()


@pytest.fixture
def person(red):
    with desk_of(red.workspace) as person:
        yield person


@pytest.fixture
def page(person, browser):
    page = browser.new_page(base_url=person.url)
    page.set_default_timeout(PATIENCE_MS)
    page.goto("/alerts/1")
    yield page
    page.close()


def night(person, work, *values):
    work(*values)
    person.site.morning()  # the desk lets go of the old warehouse, which this process shares


def press(page, button, said):
    page.get_by_role("button", name=button, exact=True).click()
    page.get_by_text(said).first.wait_for()


def close(page, outcome, said="Alert 1 is closed"):
    page.get_by_text("Close with an outcome").click()
    page.get_by_role("radio", name=outcome).check()
    press(page, "Close the alert", said)


def sign_in(page):
    page.get_by_label("Name").fill("ana")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Sign in").click()
    page.get_by_role("heading", name="Evidence").wait_for()


def test_a_reopened_red_is_on_today_after_the_next_night(red, person, page):
    close(page, "Confirmed")
    night(person, red.fly, HEALTHY, LONG_ENOUGH)
    page.reload()
    expect(page.locator("main")).to_contain_text("closed, with the fault confirmed")
    press(page, "Reopen", "Alert 1 is open")
    night(person, red.night)
    page.goto("/")
    expect(page.locator("#alert-1")).to_contain_text("gone quiet, not explained")
    assert red.alerts("state") == [("open",)]


def test_an_old_page_cannot_accept_readings_that_it_never_showed(red, person, page):
    night(person, red.fly, FAR_WORSE, 6)
    close(page, "New normal", "has changed since you looked")
    assert (red.alerts("state"), audit_trail(red.workspace)) == ([("open",)], [])
    press(page, "Close the alert", "Alert 1 is closed")


def test_a_replacement_awaits_data_and_then_asks_for_the_outcome(red, person, page):
    page.get_by_text("Record maintenance").click()
    page.get_by_label("Work").select_option("replacement")
    page.get_by_label("Date, if").last.fill("0026-12-27")
    press(page, "Record", "before the first data from A0")
    page.get_by_label("Date, if").last.fill("")
    press(page, "Record", "The replacement is recorded")
    night(person, red.night)
    page.goto("/")
    expect(page.locator("#alert-1")).to_contain_text("awaiting data")
    expect(page.locator("#alert-1")).not_to_contain_text("Inspect before")

    night(person, red.fly, HEALTHY, 4)
    page.goto("/alerts")
    page.locator("#unanswered").get_by_role("link", name="gear").click()
    page.get_by_role("radio", name="Confirmed").check()
    press(page, "Close the alert", "Alert 1 is closed")
    assert red.bench.rows("SELECT count(DISTINCT timestamp) FROM maintenance") == [(1,)]


def test_a_double_click_on_a_slow_link_is_recorded_once(red, page):
    def lose_the_first_answer(route):
        route.fetch(max_redirects=0)
        route.fulfill(status=204)

    page.route("**/decide", lose_the_first_answer, times=1)
    with page.expect_response("**/decide"):
        page.get_by_role("button", name="Watch").click(no_wait_after=True)
    assert red.alerts("state") == [("watching",)]
    press(page, "Watch", "Alert 1 is being watched")
    assert [row["action"] for row in audit_trail(red.workspace)] == ["watching"]


def test_a_note_outlasts_the_end_of_a_sign_in_and_a_restart(red, person, page):
    def restart():
        person.site.sessions = Sessions(Accounts(red.workspace))

    note = "Oil sample sent & <b>kept</b>\nSecond line"
    Accounts(red.workspace).add("ana", "decide", PASSWORD)
    page.reload()
    restart()
    sign_in(page)
    page.get_by_label("Note").fill(note)
    restart()
    press(page, "Watch", "sign-in has ended")
    assert red.alerts("state") == [("open",)]
    sign_in(page)
    expect(page.get_by_label("Note")).to_have_value(note)
    press(page, "Watch", "Alert 1 is being watched")
    assert red.alerts("state, decided_by, finding") == [("watching", "ana", note)]
