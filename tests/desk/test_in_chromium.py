import re
import signal
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from rotorwatch.desk.accounts import Accounts
from tests.desk.conftest import PASSWORD
from tests.support.servers import free_ports
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.integration
PATIENCE_MS = 60_000
DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def markup(field):
    return f"<img src=x onerror=alert(1)><a href='x'>\"{field}&amp;%{{y}}"


@contextmanager
def visiting(browser, url, **options):
    """A page on which any error, dialog or request to another address fails the test."""
    page, trouble = browser.new_page(base_url=url, **options), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
    page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
    page.route(
        lambda address: not address.startswith(url),
        lambda route: (trouble.append(route.request.url), route.abort()),
    )
    yield page
    page.close()
    assert not trouble


def shows_as_text(page, *fields):
    for field in fields:
        page.get_by_text(markup(field)).filter(visible=True).first.wait_for()
    assert not page.locator("img, a[href=x], svg a").count()


@pytest.fixture
def served(bench, prefect_api):
    bench.configure(f"[ingest]\ninbox = '{bench.inbox}'")
    bench.ensure_mlflow()
    Accounts(bench.workspace).add(markup("user"), "decide", PASSWORD + markup("password"))
    command = bench.command_line("serve", "--desk-only", "--report-port", *free_ports(1))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[1].rstrip("/")
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


def test_from_a_dropped_file_to_the_changed_figures(bench, served, browser):
    write_small_fleet(bench, step=(120, 12), names=(markup("aircraft"), "A1", "A2", "A3"))
    export = bench.inbox / "indicators/fleet.csv"
    text = export.read_text()
    for plain, field in (("gear", "component"), ("SO1", "indicator")):
        text = text.replace(plain, '"' + markup(field).replace('"', '""') + '"')
    export.unlink()
    before = sorted(bench.inbox.rglob("*"))

    def figure(label):
        page.get_by_role("link", name="Programme").click()
        return page.locator(".figures li", has_text=label).locator("b").inner_text()

    with visiting(browser, served) as page:
        page.goto("/fleet")
        page.get_by_label("Name").fill(markup("user"))
        page.get_by_label("Password").fill(PASSWORD + markup("password"))
        page.keyboard.press("Enter")
        page.get_by_text("No aircraft has any data").wait_for()
        page.wait_for_load_state("networkidle")
        page.evaluate(DROP, [markup("file") + ".csv", text])
        page.get_by_label("What they hold").select_option("indicators")
        page.get_by_role("button", name="Send").click()
        page.locator("#ending").wait_for(timeout=10 * PATIENCE_MS)
        expect(page.locator("#dropped")).to_contain_text("read, 600 rows")
        shows_as_text(page, "user", "file", "aircraft", "component")
        assert figure("Share confirmed") == "-"

        page.get_by_role("link", name="Today").click()
        page.locator("#alert-1 a").click()
        page.locator(".ytitle").first.wait_for()
        page.locator("#series").get_by_role("link", name=markup("indicator")).click()
        expect(page.locator(".ytitle").first).to_have_text(markup("indicator"), timeout=PATIENCE_MS)
        sisters = page.locator(".canvas").last
        sisters.scroll_into_view_if_needed()
        sisters.locator(".legend").wait_for()
        sisters.hover()
        sisters.locator(".hoverlayer").get_by_text("onerror").first.wait_for()
        shows_as_text(page, "aircraft", "component", "indicator")
        page.go_back()

        page.get_by_text("Record maintenance").click()
        page.get_by_label("Work").select_option("inspection")
        page.get_by_label("Serial").fill(markup("serial"))
        page.get_by_label("What was done").fill(markup("work"))
        page.get_by_role("button", name="Record").click()
        page.get_by_text("The inspection is recorded").wait_for()
        page.get_by_text("Close with an outcome").click()
        page.get_by_role("radio", name="Confirmed").check()
        page.get_by_label("What was found").fill(f"</textarea></script>{markup('finding')}")
        page.get_by_role("button", name="Close the alert").click()
        page.get_by_text("Alert 1 is closed").wait_for()
        shows_as_text(page, "serial", "work", "finding")

        assert figure("Share confirmed") == "100%"
        assert figure("Faults with no alert") == "0 of 1"
        page.goto("/audit?audit.q=<img")
        shows_as_text(page, "user", "file", "finding")
    assert bench.rows("SELECT decided_by FROM alerts WHERE id = 1") == [(markup("user"),)]
    assert sorted(bench.inbox.rglob("*")) == before


def tab_to(page, text):
    for _ in range(80):
        page.keyboard.press("Tab")
        focus = page.evaluate(
            "document.activeElement.ariaLabel ?? document.activeElement.innerText"
        )
        if text in focus and len(focus) < 600:
            return
    pytest.fail(f"the keyboard cannot reach {text}")


def test_an_alert_is_examined_and_closed_by_keyboard_alone(desk, fleet, browser):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    with visiting(browser, desk.url, timezone_id="Asia/Tokyo") as page:
        page.goto("/")
        for target, arrival in (("#1 · since", "**/alerts/1"), ("the series", "**/series?*")):
            tab_to(page, target)
            press("Enter")
            page.wait_for_url(arrival)
        page.locator(".main-svg").first.wait_for()
        tab_to(page, "Plus and minus zoom")
        press("+", "ArrowRight")
        page.wait_for_url(re.compile("start=.*end="))
        axis = "document.querySelector('.canvas').layout?.xaxis.range"
        zoomed = page.evaluate(axis)
        assert str(fleet.times[70]) < zoomed[0] < str(fleet.times[80])
        page.reload()
        assert page.wait_for_function(f"() => {axis}").json_value() == zoomed

        page.goto("/#alert-1")
        page.wait_for_url("**/alerts/1")
        tab_to(page, "Close with an outcome")
        press("Enter", "Tab", "ArrowDown", "Tab")
        page.keyboard.type("Nothing seen")
        tab_to(page, "Close the alert")
        press("Enter")
        page.get_by_text("Alert 1 is closed").wait_for()
    assert fleet.rows("SELECT outcome, finding FROM alerts") == [("no-fault-found", "Nothing seen")]


def test_dragging_zooms_every_channel_and_reads_them_in_full(desk, browser):
    with visiting(browser, desk.url, viewport={"width": 1200, "height": 1000}) as page:
        page.goto("/flight?aircraft=A1&flight=first&channel=oil")
        box = page.locator(".canvas").last.locator(".nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 400, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 450, box["y"] + 50, steps=3)
        page.mouse.up()
        page.wait_for_function("() => document.querySelectorAll('.canvas')[1].data[0].x[0] > 300")
        ranges = page.locator(".canvas").evaluate_all("all => all.map(c => c.layout.xaxis.range)")
        assert ranges[0] == ranges[1]
        assert 30 < ranges[0][1] - ranges[0][0] < 60


def test_every_page_fits_a_phone_and_labels_its_controls(desk, fleet, browser):
    desk.submit("/alerts/1", "/alerts/1/decide", state="watching", note="x" * 300)
    pages = [
        *("/", "/alerts", "/alerts/1", "/watching", "/fleet", "/flights", "/files", "/programme"),
        *("/sweep", "/audit", "/analyses/thresholds", "/aircraft?aircraft=A1"),
        "/component?aircraft=A0&component=gear",
        "/series?aircraft=A0&component=gear&indicator=SO1",
        "/flight?aircraft=A1&flight=first",
        f"/acquisition?aircraft=A1&timestamp={fleet.times[-1].isoformat()}",
    ]
    unlabelled = "all => all.filter(c => !c.labels.length && !c.ariaLabel).map(c => c.name)"
    with visiting(browser, desk.url, viewport={"width": 360, "height": 740}) as page:
        for address in pages:
            assert page.goto(address).ok
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
            controls = page.locator("input:not([type=hidden]), select, textarea")
            assert not controls.evaluate_all(unlabelled), address
