import os

import pandas as pd

from rotorwatch.pipeline.run import StepStatus
from tests.ingest.tables import HEADER, files, row, table, values


def count(bench, view):
    return len(bench.query(f"FROM {view}"))


def test_content_loads_once_whatever_its_name(bench):
    bench.write("indicators/a.csv", table(range(5)))
    bench.write("indicators/copy/a.csv", table(range(5)))
    bench.ingest()
    bench.write("indicators/a.csv", table(range(5)))
    assert bench.ingest().summary == ["0 files loaded (0 rows), 2 unchanged"]
    assert count(bench, "indicators") == 5
    assert files(bench) == {
        "indicators/a.csv": ("loaded", 5, 0),
        "indicators/copy/a.csv": ("duplicate", 0, 0),
    }


def test_a_correction_replaces_its_rows_even_with_the_same_size_and_time(bench):
    path = bench.write("indicators/a.csv", table([1, 2, 3], value=1))
    bench.ingest()
    before = path.stat()
    bench.write("indicators/a.csv", table([1, 2, 4], value=2))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    bench.ingest()
    assert values(bench) == {1: 2, 2: 2, 4: 2}
    assert count(bench, "conflicts") == 0
    versions = bench.rows("SELECT count(*), count(DISTINCT sha256) FROM run_files")
    assert versions == [(2, 2)]


def test_overlaps_count_once_conflicts_are_reported_and_a_correction_uncovers_them(bench):
    bench.write("indicators/b.csv", table([2, 3, 4]))
    bench.ingest()
    bench.write("indicators/a-late.csv", HEADER + row(1) + row(2) + row(3, 9.0))
    assert "1 conflict; see the view conflicts" in bench.ingest().summary
    assert count(bench, "indicators") == 4
    assert values(bench) == {1: 0.1, 2: 0.2, 3: 9.0, 4: 0.4}
    assert bench.rows("SELECT file, line, value, kept_file, kept_value FROM conflicts") == [
        ("indicators/b.csv", 3, "0.3", "indicators/a-late.csv", "9.0")
    ]
    bench.write("indicators/a-late.csv", table([1, 2, 3]))
    bench.ingest()
    assert values(bench) == {1: 0.1, 2: 0.2, 3: 0.3, 4: 0.4}
    assert count(bench, "conflicts") == 0


def test_deleting_renaming_and_rotating_files_loses_no_history(bench):
    bench.write("indicators/gone.csv", table([1]))
    bench.write("indicators/latest.csv", table([2]))
    bench.ingest()
    (bench.inbox / "indicators/gone.csv").unlink()
    (bench.inbox / "indicators/latest.csv").rename(bench.inbox / "indicators/week-1.csv")
    bench.write("indicators/latest.csv", table([3]))
    bench.ingest()
    assert sorted(values(bench)) == [1, 2, 3]
    bench.write("indicators/week-1.csv", table([4]))
    bench.ingest()
    assert sorted(values(bench)) == [1, 2, 3, 4]
    assert bench.rows("SELECT path FROM files WHERE NOT is_in_inbox") == [("indicators/gone.csv",)]


def test_a_broken_or_half_copied_correction_keeps_the_earlier_rows(bench):
    whole = table(range(20))
    bench.write("indicators/a.csv", whole)
    bench.ingest()
    for broken, cause in ((whole[:-202], "partly copied"), (HEADER, "no rows"), ("?", "no column")):
        bench.write("indicators/a.csv", broken)
        step = bench.ingest()
        assert step.status is StepStatus.PARTIAL
        assert cause in step.summary[1]
        assert count(bench, "indicators") == 20
    bench.write("indicators/a.csv", whole)
    assert bench.ingest().status is StepStatus.DONE
    assert files(bench) == {"indicators/a.csv": ("loaded", 20, 0)}


def test_a_changed_setting_reads_the_files_again(bench):
    bench.write("indicators/oslo.csv", HEADER + "A1,1,03/04/2024 12:00,gear,SO1,1\n")
    bench.write("indicators/other.csv", HEADER + "A1,2,2024-04-04 12:00,gear,SO1,1\n")
    assert "ingest.date_order" in bench.ingest().summary[1]
    bench.configure(
        '[ingest]\ntimezone = "Asia/Tokyo"\n'
        '[ingest.files."indicators/oslo*"]\ndate_order = "day_first"\ntimezone = "Europe/Oslo"'
    )
    bench.ingest()
    times = bench.query("SELECT timestamp FROM indicators ORDER BY operation")["timestamp"]
    assert times.tolist() == [pd.Timestamp("2024-04-03 10:00"), pd.Timestamp("2024-04-04 03:00")]


def test_names_match_whatever_their_case_and_stay_text(bench):
    name = "x'); DROP TABLE store.files; --"
    bench.write("indicators/a.csv", HEADER + row(1, aircraft=name))
    bench.write(
        "Indicators/wide's.csv",
        f"aircraft,operation,timestamp,component,serial,so1\n{name},2,2024-01-02,GEAR,0042,0.2\n",
    )
    bench.write(
        "maintenance/m.csv", f"aircraft,date,component,event\n{name},2024-01-03,gEAR,Fault\n"
    )
    bench.write("elsewhere/x.csv", "")
    assert "elsewhere" in bench.ingest().summary[-1]
    series = bench.rows("SELECT DISTINCT aircraft, component, indicator FROM indicators")
    assert series == [(name, "GEAR", "so1")]
    assert bench.rows("SELECT component, event FROM maintenance") == [("GEAR", "fault")]
    assert bench.rows("SELECT serial FROM indicators ORDER BY operation") == [(None,), ("0042",)]


def test_flight_state_and_the_small_tables_settle_their_overlaps(bench):
    bench.write("flight_state/a.csv", "aircraft,timestamp,Speed (kt),Torque\nA1,2024-01-01,80,50\n")
    bench.write("flight_state/b.csv", "aircraft,timestamp,speed_kt,roll\nA1,2024-01-01,90,3\n")
    for name, limit in (("a", 1), ("b", 2)):
        bench.write(f"limits/{name}.csv", f"component,indicator,limit\ngear,SO1,{limit}\n")
    bench.ingest()
    state = dict(bench.rows("SELECT parameter, value FROM flight_state"))
    assert (state, count(bench, "flight_state")) == ({"speed_kt": 90, "torque": 50, "roll": 3}, 3)
    assert bench.rows('SELECT "limit" FROM limits') == [(2,)]
    assert bench.rows("SELECT kind FROM conflicts ORDER BY 1") == [("flight_state",), ("limits",)]


def test_every_sheet_is_read_and_a_rejection_names_its_own(bench):
    path = bench.write("indicators/book.xlsx", b"")
    with pd.ExcelWriter(path) as book:
        for name, value in (("March", 1), ("April", "broken")):
            frame = pd.DataFrame({"aircraft": name, "operation": [1, 2], "timestamp": "2024-01-01"})
            frame.assign(component="gear", SO1=[1, value]).to_excel(book, sheet_name=name)
    bench.ingest()
    assert files(bench) == {"indicators/book.xlsx": ("loaded", 3, 1)}
    assert bench.rows("SELECT part, line FROM rejected_rows") == [("April", 3)]


def test_a_rejected_row_says_what_it_was_about(bench):
    wide = "aircraft,timestamp,component,SO1,SO2\nG-A,2024-01-01,gear,1,2\n"
    bench.write("indicators/a.csv", wide + "ga,2024-01-02,Gear,,\nG-A,2024-01-03,gear,1,x\n")
    bench.write("indicators/b.csv", HEADER + "B,1,2024-01-04,pump,SO1,OVERRANGE\nB,2\n")
    bench.write("limits/l.csv", "component,indicator,limit\ngear,SO1,3\ngear,SO2,high\n")
    bench.ingest()
    about = "SELECT aircraft, day(timestamp), component FROM store.rejections ORDER BY ALL"
    assert bench.rows(about) == [
        ("B", 4, "pump"), ("G-A", 2, "gear"), ("G-A", 3, "gear"),
        (None, None, "gear"), (None, None, None),
    ]  # fmt: skip


def test_files_that_cannot_be_opened_do_not_stop_the_rest(bench):
    bench.write("indicators/good.csv", table([1]))
    bench.write("indicators/~$lock.xlsx", "left by a spreadsheet")
    (bench.inbox / "indicators/dangling.csv").symlink_to("nowhere")
    (bench.inbox / "indicators/loop").symlink_to(".")
    os.mkfifo(bench.inbox / "indicators/pipe.csv")
    assert bench.ingest().status is StepStatus.PARTIAL
    assert dict(bench.rows("SELECT path, reason FROM files")) == {
        "indicators/good.csv": None,
        "indicators/dangling.csv": "it cannot be read: No such file or directory",
        "indicators/pipe.csv": "it is not a regular file",
    }
