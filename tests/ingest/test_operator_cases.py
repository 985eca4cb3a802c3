"""An operator's ordinary habits, each on an aircraft of its own. All values are invented."""

import shutil

import pandas as pd


def test_an_operator_s_habits_lose_no_flight_and_raise_no_false_alert(bench, shared_data):
    cases = shared_data.parent / "cases" / "operator"
    for night in ("inbox", "next-night"):
        shutil.copytree(
            cases / night, bench.inbox, copy_function=shutil.copyfile, dirs_exist_ok=True
        )
        assert bench.ingest().status == "done"
    flights = bench.rows("SELECT aircraft, count(DISTINCT operation) FROM indicators GROUP BY ALL")
    assert (len(flights), {count for _, count in flights}) == (20, {200})
    assert bench.rows("SELECT file FROM unmatched UNION SELECT file FROM rejected_rows") == []
    bench.analyse("thresholds", is_reported=True)
    told = "SELECT aircraft, level, cause, reason LIKE 'M6 was over its limit%' FROM alerts"
    assert bench.rows(f"{told} WHERE state = 'open' ORDER BY ALL") == [
        # The new baselines of G-CTRL and G-SENS lie over the manufacturer's limit, as G-OEM's does.
        ("G-CTRL", "amber", "component", True),
        ("G-DOWN", "amber", "sensor", False),
        ("G-HALF", "red", "component", False),
        ("G-OEM", "amber", "component", True),
        ("G-RESET", "red", "component", False),
        ("G-SENS", "amber", "component", True),
    ]


def test_workbooks_read_as_they_show(bench, shared_data):
    cases = shared_data.parent / "cases" / "workbooks"
    for path in ("indicators/formulas.xlsx", "indicators/days-1904.xlsx", "flights/percent.xlsx"):
        bench.write(path, (cases / path.partition("/")[2]).read_bytes())
    bench.ingest()
    ((column, reason),) = bench.rows("SELECT DISTINCT column_name, reason FROM rejected_cells")
    assert (column, "open the workbook" in reason) == ("SO2", True)
    first = "SELECT min(timestamp) FROM indicators WHERE file LIKE '%1904%'"
    assert bench.rows(first) == [(pd.Timestamp("2024-01-01"),)]
    assert bench.rows("SELECT DISTINCT value FROM recording_samples") == [(55,)]
