"""The fleet's grid, an aircraft, a flight, and what a phone and a printer show first."""

import datetime as dt
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

from rotorwatch.core.content import Table
from rotorwatch.core.recording import Channel
from rotorwatch.core.text.labels import in_words, label_of
from rotorwatch.desk.charts.track import SIZE, Track
from rotorwatch.desk.overview import Trend
from rotorwatch.report.plain import plain_table
from rotorwatch.simulate import events as school
from rotorwatch.simulate.demo import DemoRequest
from tests.desk.conftest import desk_of
from tests.desk.test_dropping import garmin
from tests.desk.test_in_chromium import visiting
from tests.support.programme import Programme

PHONE = {"width": 360, "height": 640}
A4 = {"width": 688, "height": 1017}
"""Within the margins, at 96 pixels to the inch."""


@pytest.fixture(scope="module")
def helicopters(make_bench):
    """A0's gear is amber and rising, and A1's has fallen silent."""
    fleet = Programme(make_bench())
    work = f"aircraft,timestamp,component,event,note\nA0,{fleet.times[50]},gear,inspection,Clean\n"
    fleet.bench.write("maintenance/m.csv", work)
    for number in range(9):
        fleet.bench.write(f"indicators/a-long-name-for-a-bad-export-{number}.csv", f"bad {number}")
    fleet.fly(3, only="A1", without=["gear"])
    with desk_of(fleet.workspace) as person:
        person.fleet = fleet
        yield person


@pytest.fixture(scope="module")
def trainers(make_bench):
    bench = make_bench()
    bench.write("fleet.toml", school.write_demo(bench.inbox, DemoRequest(dt.date(2026, 3, 1))))
    bench.write("flights/N1/garmin.csv", garmin(1))
    seconds = np.arange(600.0)
    circuit = {
        "time_s": seconds,
        "height_ft": np.interp(seconds, [60, 200, 400, 540], [0, 900, 900, 0]),
        "airspeed_kt": np.interp(seconds, [40, 70, 530, 560], [0, 80, 80, 0]),
        "Latitude": 50 + 0.02 * np.sin(seconds / 100),
        "Longitude": 8 + 0.02 * np.cos(seconds / 100),
    }
    bench.write("flights/N2/circuit.csv", pd.DataFrame(circuit))
    bench.ingest()
    bench.analyse("events")
    bench.analyse("takeoffs", is_reported=True)
    with desk_of(bench.workspace) as person:
        person.bench = bench
        yield person


def test_from_the_grid_to_the_part_with_no_help_from_colour(helicopters, browser):
    with visiting(browser, helicopters.url, forced_colors="active") as page:
        page.goto("/fleet")
        assert page.locator(".matrix thead th").all_text_contents()[2:] == ["gear", "shaft"]
        marks = page.locator(".matrix .state b").all_inner_texts()
        assert marks[:4] == ["◆ Amber ↗", "✓", "? No data", "✓"]
        assert page.locator(".matrix .sketch").count() == 8
        page.get_by_role("link", name="A0 gear: Amber").click()
        expect(page.locator("h1")).to_contain_text("gear ◆ Amber")
        ((health,),) = helicopters.fleet.bench.rows(
            "SELECT arg_max(health_index, timestamp) FROM component_health "
            "WHERE aircraft = 'A0' AND component = 'gear'"
        )
        for address in (page.url, "/aircraft?aircraft=A0"):
            page.goto(address)
            expect(page.locator("main")).to_contain_text(f"Health index {health:,.2f}, rising")


def test_an_aircraft_leads_with_how_it_stands(helicopters, browser):
    with visiting(browser, helicopters.url, viewport={"width": 1280, "height": 720}) as page:
        page.goto("/aircraft?aircraft=A0")
        tops = [page.locator(f"#{n}").bounding_box()["y"] for n in ("standing", "components")]
        assert tops[0] < tops[1] < min(page.locator("#timeline").bounding_box()["y"], 720)
        assert page.evaluate("document.documentElement.scrollHeight") < 1400
        ((began,),) = helicopters.fleet.bench.rows("SELECT first_seen FROM alerts WHERE id = 1")
        before = helicopters.fleet.times.get_loc(began)
        assert page.locator("#history td:nth-child(2)").all_inner_texts() == [
            f"{90 - before} flights", "Alert 1: gear", f"{before - 50} flights", "Inspection: gear",
            "50 flights",
        ]  # fmt: skip
        page.locator("#history").get_by_role("link", name="Alert 1").click()
        page.wait_for_url("**/alerts/1")

        page.goto("/aircraft?aircraft=A1")
        expect(page.locator("#standing")).to_contain_text("Check the sensors and the download")
        expect(page.locator(".cards a").first).to_contain_text("7.5 flying hours since")
        page.get_by_role("link", name="Thresholds").click()
        expect(page.locator("main table").first).to_contain_text("shaft")


@pytest.mark.parametrize("address", ["/", "/report"])
@pytest.mark.parametrize(("media", "size"), [("screen", PHONE), ("print", A4)])
def test_a_phone_and_a_printer_show_the_alert_first(helicopters, browser, address, media, size):
    with visiting(browser, helicopters.url, viewport=size) as page:
        page.goto(address)
        page.emulate_media(media=media)
        if media == "print":
            page.evaluate("dispatchEvent(new Event('beforeprint'))")
        alert = page.locator(".printed tbody tr, .alert").filter(visible=True).first
        box = alert.bounding_box()
        assert "A0" in alert.inner_text()
        assert box["y"] + box["height"] < min(
            size["height"], page.locator(".gaps").bounding_box()["y"]
        )


def test_no_reason_is_off_a_phones_screen(helicopters, browser):
    with visiting(browser, helicopters.url, viewport=PHONE) as page:
        for address in ("/review?aircraft=A1", "/alerts", "/files", "/report#aircraft-A0"):
            page.goto(address)
            edges = (
                page.locator(".stacks td")
                .filter(visible=True)
                .evaluate_all("all => all.map(cell => cell.getBoundingClientRect().right)")
            )
            assert 0 < max(edges) <= PHONE["width"], address


def test_the_report_link_has_the_decisions_made_since_the_run(desk):
    link = re.search(r'href="([^"]+)">Report<', desk.get("/").text)[1]
    assert "Closed, but still showing" not in desk.get(link).text
    desk.submit("/alerts/1", "/alerts/1/decide", state="closed", outcome="no-fault-found")
    assert "Closed, but still showing" in desk.get(link).text
    assert "A0 gear: Closed, still showing" in desk.get("/fleet").text


def test_an_export_is_named_after_its_series_and_follows_the_zoom(desk, browser):
    with visiting(browser, desk.url) as page:
        page.goto("/series?aircraft=A1&component=gear&indicator=SO1")
        page.locator(".main-svg").first.wait_for()
        page.get_by_role("button", name="Zoom in").click()
        page.wait_for_url(re.compile("start="))
        with page.expect_download() as download:
            page.get_by_role("link", name="Export").click()
        assert re.fullmatch(r"A1_gear_SO1_\d{8}_\d{8}\.csv", download.value.suggested_filename)
        assert 70 < len(pd.read_csv(io.BytesIO(download.value.path().read_bytes()))) < 80


def test_zooming_an_acquisition_reads_every_sample(desk, fleet, browser):
    with visiting(browser, desk.url) as page:
        page.goto(f"/acquisition?aircraft=A1&timestamp={fleet.times[-1].isoformat()}")
        canvas = page.locator(".canvas").last
        canvas.scroll_into_view_if_needed()
        canvas.locator(".main-svg").first.wait_for()
        for _ in range(5):
            canvas.press("+")
        drawn = "[...document.querySelectorAll('.canvas')].at(-1).data[0].x"
        page.wait_for_function(f"() => {drawn}.length < 300")
        assert np.diff(page.evaluate(drawn)) == pytest.approx(1 / 4096, rel=0.01)


def test_a_flight_has_its_cylinders_together_and_its_takeoffs_marked(trainers):
    ((aircraft, flight),) = trainers.bench.rows("SELECT aircraft, flight FROM events LIMIT 1")
    phases, *charts = trainers.figures("/flight", aircraft=aircraft, flight=flight)
    liftoffs = trainers.bench.rows(
        "SELECT liftoff_s FROM takeoffs WHERE aircraft = ? AND flight = ?", aircraft, flight
    )
    assert [mark["x"] for mark in phases["marks"]] == pytest.approx([at for (at,) in liftoffs])
    assert phases["marks"]
    assert {span["text"][0] for span in phases["spans"]} == {"◆"}
    assert all(chart["yaxis"]["title"]["text"] for chart in charts)
    assert any("cylinder 3" in row for row in trainers.table("/flights", "events"))
    names = [[trace["name"] for trace in chart["data"]] for chart in charts]
    assert names.count([f"Cylinder {number}" for number in (1, 2, 3, 4)]) == 2


def test_a_flight_draws_its_track_and_finds_the_recorders_own_names(trainers, browser):
    with visiting(browser, trainers.url) as page:
        page.goto("/flight?aircraft=N2&flight=circuit")
        expect(page.locator(".track title", has_text="Takeoff")).to_have_count(1)
        page.locator(".main-svg").first.wait_for()
        page.get_by_role("button", name="Zoom in").click()
        page.locator(".track .seen").wait_for()

        page.goto("/flight?aircraft=N1&flight=garmin")
        assert not page.locator(".track").count()
        page.get_by_text("Channels:").click()
        for theirs, ours in {"IAS": "Airspeed (kt)", "altb": "Altitude (ft)"}.items():
            page.get_by_label("Words to find in the channels").fill(theirs)
            expect(page.locator(".choices label:visible")).to_contain_text([ours])


def test_a_log_that_lost_much_of_a_channel_says_so_on_its_aircraft_and_its_flight(bench):
    seconds = np.arange(600.0)
    height = np.interp(seconds, [60, 200, 400, 540], [0, 900, 900, 0])
    pitch = np.where(seconds % 3 == 0, 999, 2)
    log = {"time_s": seconds, "height_ft": height, "airspeed_kt": height / 10, "pitch_deg": pitch}
    bench.write("flights/N1/a.csv", pd.DataFrame(log))
    bench.ingest()
    bench.analyse("events", is_reported=True)
    with desk_of(bench.workspace) as desk:
        ((channel, share, _),) = desk.table("/flight", "losses", aircraft="N1", flight="a")
        assert (channel, share) == ("Pitch (°)", "33")
        assert desk.figures("/flight", aircraft="N1", flight="a")[0]["marks"]
        standing = desk.get("/aircraft?aircraft=N1").text.partition('id="standing"')[2]
        assert "Lost and doubtful channels" in standing.partition("</section>")[0]


def test_remarks_on_a_file_name_its_channels_in_words(bench):
    seconds = np.arange(600.0)
    height = np.where(seconds % 10 == 0, 100, 99_999)
    log = {"time_s": seconds, "height_ft": height, "airspeed_kt": seconds / 10}
    bench.write("flights/N1/a.csv", pd.DataFrame(log))
    told = [" ".join(bench.ingest().summary)]
    bench.analyse("events", is_reported=True)
    with desk_of(bench.workspace) as desk:
        told += [desk.get(page).text for page in ("/files", "/report", "/data-docs/index.html")]
    for text in told:
        assert "height above ground (ft) is outside -500 to 70000" in text
        assert "height_ft" not in text


def test_no_page_shows_our_codes_or_an_empty_column_and_names_are_links(trainers, browser):
    ((aircraft, flight),) = trainers.bench.rows("SELECT aircraft, flight FROM events LIMIT 1")
    own = f"aircraft={aircraft}"
    empty_columns = """tables => tables.flatMap(table => [...table.tHead.rows[0].cells].filter(
      (_, at) => [...table.tBodies[0].rows].every(row => !row.cells[at].textContent.trim())
    ).map(cell => cell.textContent))"""
    with visiting(browser, trainers.url) as page:
        for address in (
            *("/flights", "/analyses/events", "/analyses/takeoffs", f"/analyses/events?{own}"),
            *(f"/aircraft?{own}", f"/flight?{own}&flight={flight}", "/alerts/1"),
            f"/component?{own}&component=engine",
        ):
            page.goto(address)
            text = " ".join(page.locator("main :is(td, figcaption, dd)").all_text_contents())
            assert not re.findall(r"cht_\w+|steady_\w+|no_channel|height_ft", text), address
            assert not page.locator("main table").evaluate_all(empty_columns), address
            cells = page.locator("main td", has_text=re.compile(f"^({aircraft}|{flight})$"))
            assert cells.count() == cells.locator("a").count(), address


@pytest.mark.parametrize("name", ["takeoffs", "events"])
def test_an_aircrafts_page_of_an_analysis_lists_each_row_once(trainers, name):
    most = f"SELECT aircraft, count(*) FROM {name} GROUP BY ALL ORDER BY 2 DESC, 1 LIMIT 1"
    ((aircraft, number),) = trainers.bench.rows(most)
    page = trainers.get(f"/analyses/{name}", params={"aircraft": aircraft}).text
    headers = re.findall(r"<thead>.*?</thead>", page, re.DOTALL)
    assert sum("Lift-off (s)" in each or "From (s)" in each for each in headers) == 1
    assert len(trainers.table(f"/analyses/{name}", name, aircraft=aircraft)) >= min(number, 8)


def test_every_component_of_an_aircraft_has_a_page_even_with_no_series(trainers):
    subjects = trainers.bench.rows("SELECT subject FROM coverage WHERE aircraft = 'N2'")
    assert ("events",) in subjects
    for (subject,) in subjects:
        page = trainers.get("/component", params={"aircraft": "N2", "component": subject})
        assert page.status_code == 200, subject


def test_a_track_keeps_true_distances_across_the_date_line_and_drops_wild_fixes():
    """A square of one minute of latitude, which is a nautical mile, at 60° north."""
    times = np.arange(401.0)
    north = 60 + np.interp(times, range(0, 401, 100), [0, 1, 1, 0, 0]) / 60
    east = 179.99 + np.interp(times, range(0, 401, 100), [0, 0, 2, 2, 0]) / 60
    east = (east + 180) % 360 - 180
    north[:3], east[:3], north[250] = 0, 0, 12
    for scale in (1, 1e7):
        track = Track.of(Channel(times, north * scale), Channel(times, east * scale))
        assert np.ptp(track.places, axis=0) * track.metres_per_unit == pytest.approx(1852, rel=0.01)
        assert track.at(100)[1] < SIZE / 2 < track.at(300)[1]
        assert track.at(100)[0] < SIZE / 2 < track.at(300)[0]
    assert Track.of(*[Channel(times, np.full(401, 47.0))] * 2) is None


@given(st.lists(st.floats(0, 1e300), min_size=1, max_size=30))
def test_a_sketch_stays_in_its_box_and_puts_an_alarm_above_the_line(values):
    points, limit = Trend("health", values).sketch
    heights = [float(point.split(",")[1]) for point in points.split()]
    assert all(0 <= y <= 24 for y in heights)
    assert all(y <= limit if v > 1 else y >= limit for v, y in zip(values, heights, strict=False))


def test_the_users_own_names_stay_as_they_wrote_them():
    for name in ("oil_quantity_a", "SO1", "log_03", "my_height_ft", "E1 CHT3"):
        assert label_of(name) == in_words(name) == name
    table = Table(title="", columns=["flight", "rule", "x"], rows=[["cht_f", "low_fuel", None]])
    assert (plain_table(table).columns, plain_table(table).rows) == (
        ["Flight", "Rule"],
        [["cht_f", "low fuel"]],
    )
    assert plain_table(Table(title="", columns=["a"], rows=[])) is None


def test_a_track_leaves_out_the_jumps_of_a_receiver_that_is_starting():
    times = np.arange(200.0)
    north = 47 + np.clip(times - 100, 0, 50) / 111_195  # 50 m, at a walk
    north[:30] += np.repeat([0.003, -0.001, 0.002], 10)
    track = Track.of(Channel(times, north), Channel(times, np.full(200, 8.0)))
    assert track.times_s[0] == 30
    assert np.ptp(track.places) * track.metres_per_unit == pytest.approx(50, rel=0.01)
