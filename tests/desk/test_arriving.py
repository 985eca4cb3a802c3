import numpy as np
import pytest

from rotorwatch.desk.uploads import PATIENCE, Arrivals
from rotorwatch.ingest.versions.withdrawal import withdraw
from tests.desk.conftest import desk_of
from tests.gearbox import support as gearbox
from tests.support.files import written
from tests.support.servers import wait_for

TABLE = "aircraft,timestamp,component,SO1\nA0,2026-01-0{}T10:00:00Z,gear,1.5\n"


def test_a_run_is_due_once_a_file_has_stopped_changing():
    arrivals = Arrivals()

    def is_due(now_s, read=(), **present):
        return arrivals.is_run_due(present, read, now_s=now_s, quiet_s=10)

    assert not is_due(0, a="1")
    assert not is_due(9, a="2")
    assert not is_due(18, a="2")
    assert is_due(19, a="2")
    assert not is_due(99, a="2")
    assert not any(is_due(now_s, {("b", "1")}, a="2", b="1") for now_s in (100, 200))


def test_a_file_that_never_stops_growing_holds_the_others_back_only_for_a_while():
    arrivals = Arrivals()
    due = [
        now_s
        for now_s in range(400)
        if arrivals.is_run_due({"a": "1", "b": str(now_s)}, (), now_s=now_s, quiet_s=10)
    ]
    assert due == [PATIENCE * 10]


def test_one_setting_starts_a_run_for_a_new_file(bench):
    bench.write("indicators/old.csv", TABLE.format(1))
    bench.ingest()
    with desk_of(bench.workspace) as desk:
        bench.write("indicators/new.csv", TABLE.format(2))
        assert "wait for the next run" in desk.get("/files").text
        assert not desk.site.runs
        bench.configure("[desk]\nrun_on_arrival = true\nquiet_seconds = 0.2")
        wait_for(lambda: desk.site.runs, 60)
        bench.inbox.rename(bench.inbox.with_name("away"))
        wait_for(lambda: "Arriving files are not being noticed" in desk.get("/").text, 60)
        assert desk.site.runs == [1]


def test_dropped_files_are_read_beside_an_inbox_that_is_left_alone(bench):
    bench.write("indicators/day.csv", TABLE.format(1))
    bench.ingest()
    with desk_of(bench.workspace) as desk:
        assert desk.upload("day.csv", TABLE.format(2)).text == "indicators/day-2.csv"
        assert desk.upload("day.csv", TABLE.format(2)).text == "indicators/day-2.csv"
        assert desk.upload("day.csv", TABLE.format(3)).text == "indicators/day-3.csv"
        for name in ("mended.csv", "junk.csv"):
            desk.upload(name, f"nothing,useful\n1,{name}\n")
        assert desk.get("/files").text.count("waiting to be read") == 4
        bench.ingest()
        page = desk.get("/files").text
        assert (page.count("read, 1 row"), page.count("✗ Refused")) == (2, 2)

        assert desk.upload("mended.csv", TABLE.format(4)).text == "indicators/mended-2.csv"
        answers = {"day-2.csv": 400, "../../rotorwatch.toml": 400, "junk.csv": 303}
        for name, status in (answers | {"mended.csv": 303}).items():
            answer = desk.submit("/files", "/files/discard", path=f"indicators/{name}")
            assert answer.status_code == status
        assert bench.ingest().status == "done"
    assert len(bench.rows("FROM indicators")) == 4
    assert [path.name for path in bench.inbox.rglob("*.*")] == ["day.csv"]


def test_a_refused_drop_outlives_the_next_of_its_name(bench):
    weeks = [f"aircraft,timestamp,component,SO1\nA0,0{day}/03/2026,gear,1\n" for day in (1, 8)]
    bench.ingest()
    with desk_of(bench.workspace) as desk:
        for week in weeks:
            desk.upload("export.csv", week)
            assert "date_order" in str(bench.ingest().summary)
    bench.configure('[ingest]\ndate_order = "day_first"')
    bench.ingest()
    assert bench.rows("SELECT day(timestamp) FROM indicators ORDER BY ALL") == [(1,), (8,)]


def test_a_discarded_file_is_gone_and_its_name_is_free(bench):
    bench.write("indicators/bad.csv", "still,here\n")
    bench.ingest()
    with desk_of(bench.workspace) as desk:
        desk.upload("day.csv", "nothing,useful\n")
        bench.ingest()
        desk.submit("/files", "/files/discard", path="indicators/day.csv")
        for _ in range(2):
            assert [row[0] for row in desk.table("/files", "files")] == ["indicators/bad.csv"]
            bench.ingest()
        assert desk.upload("day.csv", TABLE.format(1)).text == "indicators/day.csv"


def test_a_raw_file_that_gave_nothing_is_refused_with_the_cause_and_can_be_replaced(bench):
    def npy(samples):
        return written(lambda to: np.save(to, samples))

    def drop(**files):
        return [desk.upload(f"{n}.npy", each, kind="vibration").text for n, each in files.items()]

    def verdicts():
        gearbox.night(bench)
        return {row[0][10:-4]: (row[1], row[-2]) for row in desk.table("/files", "files")}

    whole = {name: npy(gearbox.simulated(seed)) for seed, name in enumerate(("cut", "few", "odd"))}
    rows = "A,2025-03-01,cut.npy\nA,2025-03-02,few.npy\n"
    gearbox.prepare(bench).write("vibration/manifest.csv", f"aircraft,timestamp,file\n{rows}")
    bench.ingest()
    with desk_of(bench.workspace) as desk:
        drop(cut=whole["cut"][:9000], few=npy(gearbox.simulated()[:, :2]), odd=npy(np.ones(99)))
        found = verdicts()
        for name, cause in {"cut": "partly", "few": "no channel 3", "odd": "no manifest"}.items():
            assert (found[name][0], cause in found[name][1]) == ("set aside", True)
        assert desk.get("/files").text.count("✗ Refused") == 3

        assert drop(**whole) == [f"vibration/{name}.npy" for name in whole]
        found = verdicts()
        assert found.keys() == {"manifest", *whole, "few-2", "odd-2"}
        assert (found["cut"][0], found["few"][0]) == ("read", "read")
        assert "shorter copy" in drop(cut=whole["cut"][:9000])[0]
        assert "another raw file" in drop(cut=whole["few"])[0]
        withdraw(bench.workspace, ["vibration/cut.npy"])
        desk.submit("/files", "/files/discard", path="vibration/cut.npy")
        assert drop(cut=whole["few"]) == ["vibration/cut.npy"]


def test_what_cannot_be_a_file_of_the_inbox_is_refused(empty, tmp_path):
    (tmp_path / "rotorwatch.toml").write_text("[ingest]\nmax_file_mib = 1")
    names = (
        "../a.csv",
        "..",
        "a\\b.csv",
        "C:a",
        ".a",
        "a\0",
        "",
        "é" * 200,
        "a.part",
        "fleet.toml",
    )
    assert {empty.upload(name, "a").status_code for name in names} == {400}
    assert empty.upload("a.csv", "a", kind="..").status_code == 400
    assert empty.upload("a.csv", "a", kind="flights", aircraft="..").status_code == 400
    assert empty.upload("a.csv", "").text == "it is empty"
    assert empty.upload("a.csv", iter([b"a"])).status_code == 411
    answer = empty.upload("a.csv", b"a" * (2**20 + 1))
    assert (answer.status_code, "ingest.max_file_mib" in answer.text) == (413, True)
    assert not empty.site.runs
    assert not list((tmp_path / "uploads").rglob("*"))


@pytest.mark.parametrize(("name", "status"), [("1.wav", 400), ("manifest.csv", 202)])
def test_a_raw_file_is_never_renamed_from_under_its_manifest(empty, name, status):
    assert empty.upload(name, "a", kind="vibration").status_code == 202
    assert empty.upload(name, "b", kind="vibration").status_code == status
