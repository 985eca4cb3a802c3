import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import periodogram

from rotorwatch.core.content import thinned
from rotorwatch.desk.charts.spectra import amplitude_spectrum
from rotorwatch.desk.published import Published
from rotorwatch.warehouse.nights import Night, Nights

SERIES = {"aircraft": "A1", "component": "gear", "indicator": "SO1"}
PAGES = (
    "/",
    "/alerts",
    "/watching",
    "/backtests",
    "/fleet",
    "/flights",
    "/files",
    "/programme",
    "/sweep",
    "/audit",
)


def traces(figure):
    return {trace["name"]: trace for trace in figure["data"]}


def test_before_any_run_every_page_opens_and_none_looks_healthy(empty):
    assert {empty.get(page).status_code for page in PAGES} == {200}
    assert "No night has run yet" in empty.get("/").text
    assert "No night has run yet" in empty.get("/report.html").text


def test_a_series_that_never_alerted_has_its_values_threshold_and_maintenance(desk, fleet):
    own, alarms, sisters = desk.figures("/series", **SERIES)
    stored = fleet.query(
        "FROM conditioned_alarms WHERE aircraft = 'A1' AND indicator = 'SO1' ORDER BY timestamp"
    )
    assert traces(own)["Reading"]["y"] == pytest.approx(list(stored["value"]))
    drawn = np.array([traces(own)["Threshold (conditioned)"][axis] for axis in "xy"], dtype=float)
    for time, threshold in zip(stored["timestamp"], stored["threshold"], strict=True):
        assert np.isclose(drawn[1][drawn[0] == time.timestamp()], threshold, rtol=1e-6).any()
    assert own["marks"] == [{"x": fleet.times[60].timestamp(), "text": "replacement"}]
    assert {"conditioned", "zscore", "density"} <= set(alarms["yaxis"]["ticktext"])
    assert list(traces(sisters))[:2] == ["A1", "A0"]
    other, _, chosen = desk.figures("/series", **SERIES, method="zscore", sister="A3")
    assert "Threshold (zscore)" in traces(other)
    assert list(traces(chosen)) == ["A1", "A3"]


def test_each_methods_alarms_are_those_in_the_warehouse(desk, fleet):
    figure = desk.figures("/series", **SERIES | {"aircraft": "A0"})[1]
    drawn = [figure["yaxis"]["ticktext"][int(row)] for row in figure["data"][0]["y"]]
    stored = fleet.query("FROM alarms WHERE alarm AND aircraft = 'A0' AND indicator = 'SO1'")
    assert sorted(drawn) == sorted(stored["method"]) != []


def test_a_flight_is_thinned_without_losing_a_spike_and_whole_when_zoomed(desk):
    flight = {"aircraft": "A1", "flight": "first", "channel": "oil"}
    phases, oil = desk.figures("/flight", **flight)
    assert {0, 1, 2, 3} <= set(phases["data"][0]["y"])
    assert phases["extent"] == oil["extent"]
    values = oil["data"][0]["y"]
    assert len(values) < 2000
    assert 99 in values
    assert oil["data"][0]["x"][values.index(None)] == pytest.approx(700, abs=1)
    close = desk.figures("/flight", **flight, start=400, end=450)[1]["data"][0]
    assert np.diff(close["x"]) == pytest.approx(0.1, abs=1e-3)


def test_an_acquisition_shows_its_spectrum_or_says_that_the_file_has_gone(desk, fleet):
    wanted = {"aircraft": "A1", "timestamp": fleet.times[-1].isoformat()}
    spectrum = desk.figures("/acquisition", **wanted)[0]["data"][0]
    peak = np.argmax(spectrum["y"])
    assert (spectrum["x"][peak], spectrum["y"][peak]) == pytest.approx((440, 3), abs=0.02)
    raw = fleet.inbox / "vibration/raw.csv"
    moved = raw.rename(fleet.inbox.parent / "raw.csv")
    try:
        assert "it is gone" in desk.get("/acquisition", params=wanted).text
    finally:
        moved.rename(raw)


def test_the_spectrum_agrees_with_scipy():
    samples = np.random.default_rng(1).normal(size=1000)
    hertz, power = periodogram(samples, 250, "hann", scaling="spectrum")
    ours = amplitude_spectrum(samples, 250)
    assert ours[0] == pytest.approx(hertz[1:])
    assert ours[1][:-1] == pytest.approx(np.sqrt(2 * power[1:-1]))


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=200), st.integers(2, 50))
def test_thinning_keeps_the_extremes(values, limit):
    kept = np.array(values)[thinned(np.array(values), limit)]
    assert len(kept) <= limit
    assert (kept.min(), kept.max()) == (min(values), max(values))


def test_the_fleet_sorts_and_filters_by_its_address(desk):
    def names(**query):
        query = {f"fleet.{key}": value for key, value in query.items()}
        return [row[0] for row in desk.table("/fleet", "fleet", **query)]

    assert names(sort="-aircraft") == ["A3", "A2", "A1", "A0"]
    assert names(q="AMBER gear") == ["A0"]
    assert names(sort="-subject")[0] == names(sort="subject")[0] == "A0"
    assert names(sort="nonsense", page="99") == names()


@pytest.mark.parametrize(
    ("address", "status"),
    [
        ("/alerts/99", 404),
        ("/alerts/99999999999999999999", 400),
        ("/aircraft?aircraft=%27%20OR%201=1", 404),
        ("/component?aircraft=A0&component=none", 404),
        ("/series?aircraft=A0&component=gear&indicator=none", 404),
        ("/series?aircraft=A0&component=gear&indicator=SO1&start=nan", 400),
        ("/series?aircraft=A0&component=gear&indicator=SO1&start=1e300&end=-5", 200),
        ("/flight?aircraft=A1&flight=first&channel=none&start=5000", 200),
        ("/acquisition?aircraft=A1&timestamp=yesterday", 400),
        ("/programme?since=soon", 400),
    ],
)
def test_a_wrong_address_is_explained(desk, address, status):
    answer = desk.get(address)
    assert answer.status_code == status
    assert "Traceback" not in answer.text


def test_the_reports_addresses_still_work(desk, fleet):
    folder = fleet.workspace.reports_folder
    dated = next(folder.glob("report-*.html")).name
    for name in ("report.html", dated, "alerts.csv", "data-docs/index.html"):
        assert desk.get(f"/{name}").content == (folder / name).read_bytes()
    assert "What needs me today?" in desk.get("/").text
    assert desk.get("/%2e%2e/warehouse/fleet.duckdb").status_code == 404


def test_a_night_that_stored_nothing_is_shown_on_every_page(desk, fleet):
    nights, cause = Nights(fleet.workspace), "the inbox <x> is not a folder"
    nights.fail(Night("1", "nightly", "2026-01-01T02:00:00", ["ingest"], cause=cause))
    try:
        assert "the inbox &lt;x&gt; is not a folder" in desk.get("/").text
        assert "The last run failed" in desk.get("/series", params=SERIES).text
        assert "Nothing found" not in desk.get("/fleet").text
    finally:
        nights.succeed(["ingest"])
    assert "The last run failed" not in desk.get("/").text


def test_a_slow_reader_does_not_keep_the_next_on_the_old_warehouse(bench):
    bench.ingest()
    published, seen = Published(bench.workspace), []

    def count_runs():
        with published.warehouse() as warehouse:
            seen.append(len(warehouse.connection.execute("FROM runs").fetchall()))

    with published.warehouse():
        bench.ingest()
        (reader := threading.Thread(target=count_runs)).start()
        reader.join(0.5)
    reader.join()
    assert seen == [2]
