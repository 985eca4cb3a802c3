"""Folders and zips, the questions that a doubtful file raises, and withdrawing a wrong one."""

import io
import zipfile

import pytest
from filelock import FileLock
from playwright.sync_api import expect

from rotorwatch.alerts.audit import audit_trail
from tests.desk.conftest import desk_of

TABLE = "aircraft,timestamp,component,SO1\nA0,2026-01-01T10:00:00Z,gear,1.5\n"


def garmin(day):
    head = '#airframe_info, airframe_name="Cessna 172S"\n#yyy-mm-dd, hh:mm:ss, hh:mm, kt, ft Baro\n'
    rows = (f"2026-03-{day:02d}, 10:00:{s:02d}, +00:00, {s + day}, 900\n" for s in range(50))
    return f"{head}Lcl Date, Lcl Time, UTCOfst, IAS, AltB\n{''.join(rows)}"


SCHOOL = {
    "School/N1/data_log/a.csv": garmin(1),
    "School/N1/data_log/b.csv": garmin(2),
    "School/Aircraft/N2/2026-03/a.csv": garmin(3),
    "School/N2/.DS_Store": "x",
    "School/export.csv": TABLE,
}
FLOWN = [("N1", "a"), ("N1", "b"), ("N2", "a")]


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return packed.getvalue()


def flown(bench):
    bench.ingest()
    return bench.rows("SELECT aircraft, flight FROM recordings ORDER BY ALL")


@pytest.fixture
def person(bench):
    bench.ingest()
    with desk_of(bench.workspace) as person:
        yield person


@pytest.fixture
def page(person, browser):
    with browser.new_page(base_url=person.url) as page:
        page.set_default_timeout(60_000)
        page.goto("/fleet")
        page.wait_for_load_state("networkidle")
        yield page


def drop(page, *paths):
    """As the operating system does, which is the only way to drop a folder."""
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": list(map(str, paths)), "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": step, "x": 30, "y": 300, "data": data})


def saved(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("name", ["School", "school.zip"])
def test_a_schools_logs_go_in_with_one_drop(bench, person, page, tmp_path, name):
    drop(page, saved(tmp_path / "card", SCHOOL | {"school.zip": zipped(SCHOOL)}) / name)
    page.wait_for_url("**/files")
    assert person.site.runs == [1]
    assert flown(bench) == FLOWN
    assert bench.rows("SELECT aircraft, value FROM indicators") == [("A0", 1.5)]


def test_each_drop_is_asked_about_afresh_and_a_wrong_one_is_withdrawn(bench, page, tmp_path):
    card = saved(tmp_path / "card", {"a.csv": garmin(1), "b.csv": garmin(2)})
    aircraft, send = page.get_by_label("Aircraft, for"), page.get_by_role("button", name="Send")
    drop(page, card / "a.csv")
    aircraft.fill("N1")
    page.get_by_role("button", name="Cancel").click()
    drop(page, card / "b.csv")
    expect(page.locator("#upload ul")).to_contain_text("b.csv is ready")
    expect(aircraft).to_have_value("")
    send.click()
    expect(page.locator("#upload ul")).to_contain_text("which aircraft")
    assert not list(bench.workspace.uploads_folder.rglob("*.csv"))
    aircraft.fill("N9")
    send.click()
    page.wait_for_url("**/files")
    assert flown(bench) == [("N9", "b")]

    page.reload()
    page.get_by_role("link", name="Withdraw flights/N9/b.csv").click()
    page.get_by_role("button", name="Withdraw it").click()
    page.get_by_text("is withdrawn").wait_for()
    assert flown(bench) == []
    page.get_by_role("button", name="Put back").click()
    page.get_by_text("is put back").wait_for()
    assert flown(bench) == [("N9", "b")]
    actions = [row["action"] for row in audit_trail(bench.workspace)]
    assert actions[-2:] == ["file withdrawn", "file restored"]


def test_a_table_sent_as_flights_is_asked_about(bench, page, tmp_path):
    drop(page, saved(tmp_path, {"export.csv": TABLE}) / "export.csv")
    page.get_by_label("What they hold").select_option("flights")
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#upload ul")).to_contain_text("it looks like indicators")
    page.get_by_role("button", name="Send anyway").click()
    page.wait_for_url("**/files")
    assert (bench.workspace.uploads_folder / "flights/export.csv").exists()


@pytest.mark.parametrize("is_read", [False, True])
def test_one_log_under_two_aircraft_is_asked_about(bench, person, is_read):
    def send(aircraft, **query):
        return person.upload("a.csv", garmin(1), kind="", aircraft=aircraft, **query)

    assert send("N1").text == "flights/N1/a.csv"
    if is_read:
        bench.ingest()
    answer = send("N2")
    assert (answer.status_code, "same log as flights/N1/a.csv" in answer.text) == (409, True)
    assert send("N1").status_code == send("N2", confirmed=True).status_code == 202


def test_a_zip_keeps_an_inboxs_layout_and_says_what_it_left_out(bench, person):
    files = {
        "inbox/flights/N1/a.csv": garmin(1),
        "inbox/flight_state/s.csv": "aircraft,timestamp,torque\nA0,2026-01-01,3\n",
        "inbox/fleet.toml": "",
        "inbox/notes.txt": "call the mechanic",
        "../N3/a.csv": garmin(2),
    }
    lines = person.upload("all.zip", zipped(files), kind="").text.splitlines()
    assert lines[:2] == ["flights/N1/a.csv", "flight_state/s.csv"]
    assert [line.split()[1] for line in lines[2:]] == list(files)[2:]
    assert len(list(bench.workspace.root.parent.rglob("*.csv"))) == 2


def test_a_zip_that_is_damaged_or_past_the_limit_stores_nothing(bench, person):
    assert "damaged" in person.upload("a.zip", zipped(SCHOOL)[:-40], kind="").text
    bench.configure("[ingest]\nmax_unpacked_mib = 1")
    assert "max_unpacked_mib" in person.upload("a.zip", zipped({"N1/a": "0" * 2**21}), kind="").text
    assert not list(bench.workspace.uploads_folder.rglob("*"))


def test_only_one_named_file_is_withdrawn_and_not_during_a_run(bench, person):
    bench.write("indicators/a.csv", TABLE)
    bench.ingest()

    def withdraw(path):
        return person.submit("/files", "/files/withdraw", path=path)

    assert withdraw("indicators").status_code == withdraw("*").status_code == 404
    with FileLock(bench.workspace.lock_file):
        assert "run is under way" in withdraw("indicators/a.csv").text
    assert len(bench.rows("FROM indicators")) == 1
