import csv

import pandas as pd
import pytest

from rotorwatch.alerts.desk import decide
from rotorwatch.cli import main
from tests.support.small_fleet import write_small_fleet

pytestmark = pytest.mark.integration
MARKUP = '=<img src=x onerror="document.title=1"></svg></b>'
NOTE = "</td><script>document.title=2</script>"


@pytest.fixture(scope="module")
def morning(make_bench):
    bench = make_bench()
    times = write_small_fleet(bench, step=(135, 100), names=(MARKUP, "SOUND", "HELD", "A3"))
    readings = pd.read_csv(bench.inbox / "indicators/fleet.csv").query("aircraft == 'A3'")
    bench.write("indicators/stale.csv", readings.head(100).assign(aircraft="STALE"))
    bench.write("indicators/new.csv", readings.tail(5).assign(aircraft="NEW"))
    bench.write("indicators/HELD.csv", "not a table")
    names = [MARKUP, "SOUND", "HELD", "A3", "STALE", "NEW", "SILENT"]
    bench.write("aircraft/all.csv", pd.DataFrame({"aircraft": names, "type": "t"}))
    event = {
        "aircraft": MARKUP,
        "timestamp": times[100],
        "component": "gear",
        "event": "inspection",
    }
    bench.write("maintenance/log.csv", pd.DataFrame([event | {"note": NOTE}]))
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    decide(bench.workspace, [1], "watching", by=MARKUP, finding=NOTE)
    assert main(["report", "--workspace", str(bench.workspace.root)]) == 0
    return bench.workspace.reports_folder


@pytest.fixture
def page(browser, morning):
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto((morning / "report.html").as_uri())
    yield page
    assert ({url.partition("#")[0] for url in requests}, errors) == (
        {(morning / "report.html").as_uri()},
        [],
    )
    assert page.title().startswith("Morning report")
    page.close()


def test_the_first_screen_has_the_alert_and_every_gap(page):
    alert = page.locator(".alert")
    box = alert.bounding_box()
    assert box["y"] + box["height"] < 720
    for words in ("Red", MARKUP, "NEW", "watching", "Inspect before the next flight"):
        assert words in alert.inner_text()
    titles, texts = (page.locator(f".gaps {tag}").all_inner_texts() for tag in ("dt", "dd"))
    gaps = dict(zip(titles, texts, strict=True))
    expected = {"No data": "SILENT", "Stale data": "STALE", "Still learning": "NEW"}
    for title, aircraft in (expected | {"File set aside": "HELD"}).items():
        assert aircraft in gaps[f"? {title}"]


def test_only_a_fully_watched_aircraft_is_called_clear(page):
    page.get_by_role("link", name="Fleet").click()
    clear = page.locator("#fleet tr", has_text="Nothing found").locator("td:first-child")
    assert clear.all_inner_texts() == ["A3", "SOUND"]
    assert not page.locator("#today").is_visible()


def test_an_alert_opens_to_its_trend_and_leads_to_its_aircraft(page):
    assert not page.locator(".alert figure").first.is_visible()
    page.locator(".alert summary").click()
    trend = page.locator(".alert figure").first
    assert trend.is_visible()
    for words in ("threshold", "fleet, 5–95%", "inspection"):
        assert words in trend.text_content()
    assert "Flight state: torque" in page.locator(".alert").inner_text()
    assert NOTE in page.locator(".alert dl").inner_text()

    page.locator(".alert").get_by_role("link").click()
    assert NOTE in page.locator(".page:target").inner_text()
    page.locator(".page:target").get_by_role("link", name="#1").click()
    assert trend.is_visible()
    assert page.locator("img, main script").count() == 0


def test_the_methods_and_data_quality_have_pages(page):
    page.get_by_role("link", name="Thresholds").click()
    assert "flight_state" in page.locator(".page:target").inner_text()
    page.get_by_role("link", name="Data quality").click()
    assert "indicators/HELD.csv" in page.locator(".page:target").inner_text()


def test_printing_opens_the_alerts_and_adds_the_fleet(page):
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator(".alert figure").first.is_visible()
    assert page.locator("#fleet").is_visible()
    assert not page.locator("nav").is_visible()


def test_an_old_report_says_so(page):
    assert not page.locator("#outdated").is_visible()
    page.clock.set_fixed_time(pd.Timestamp.now("UTC") + pd.Timedelta(days=4, hours=1))
    page.reload()
    assert "4 days old" in page.locator("#outdated").inner_text()


def test_the_export_is_safe_in_a_spreadsheet(morning):
    with (morning / "alerts.csv").open(encoding="utf-8-sig", newline="") as file:
        (alert,) = csv.DictReader(file)
    assert (alert["aircraft"], alert["decided_by"]) == (f"'{MARKUP}", f"'{MARKUP}")
