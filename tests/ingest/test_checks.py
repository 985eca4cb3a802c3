import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rotorwatch.core.errors import ConfigurationError
from rotorwatch.ingest.checks.checker import Checker
from rotorwatch.pipeline.run import StepStatus
from tests.ingest.tables import HEADER, files, row, table, values


def add_suite(bench, name, *expectations):
    bench.workspace.expectations_folder.mkdir(exist_ok=True)
    suite = json.dumps({"expectations": expectations})
    (bench.workspace.expectations_folder / name).write_text(suite)


def between(column, **bounds):
    return {"type": "expect_column_values_to_be_between", "kwargs": {"column": column, **bounds}}


def test_bad_rows_are_rejected_alone_and_a_huge_value_is_not_bad(bench):
    bad = {
        row(41, "abc"): "value 'abc' is not a number",
        row(42, "inf"): "value is not finite: inf",
        row(43, "NaN"): "value is missing",
        row(44, aircraft=""): "aircraft is missing",
        row(45).replace("2024", "2124"): "timestamp is in the future",
        row(46).replace("2024", "1970"): "from a clock that was never set",
        row(47).replace("01-01", "02-30"): "is not a date and time",
        row(1): "duplicate: line 13 says the same",
        row(2, 7): "duplicate: line 14 conflicts with it and was kept",
        "A1,48\n": "it has 2 cells",
    }
    good = table(range(40)).removeprefix(HEADER) + row(50, 1e200)
    bench.write("indicators/a.csv", HEADER + "".join(bad) + good)
    assert bench.ingest().status is StepStatus.DONE
    assert files(bench) == {"indicators/a.csv": ("loaded", 41, len(bad))}
    reasons = dict(bench.rows("SELECT line, reason FROM rejected_rows"))
    for line, expected in enumerate(bad.values(), start=2):
        assert expected in reasons[line]
    assert values(bench)[50] == 1e200


def test_a_bad_file_is_set_aside_whole_but_a_dead_sensor_does_not_make_one(bench):
    bench.write("indicators/bad.csv", table(range(10), value="?") + row(11))
    silent = table(range(20, 40), indicator="M6", value="").removeprefix(HEADER)
    bench.write("indicators/silent.csv", table(range(20, 25)) + silent)
    step = bench.ingest()
    assert step.status is StepStatus.PARTIAL
    assert "10 of 11 rows are bad; line 2: value '?' is not a number" in step.summary[1]
    assert files(bench) == {
        "indicators/bad.csv": ("set_aside", 0, 11),
        "indicators/silent.csv": ("loaded", 5, 20),
    }
    assert sorted(values(bench)) == list(range(20, 25))


def test_one_bad_cell_does_not_lose_its_row(bench):
    bench.write(
        "indicators/wide.csv",
        "aircraft,operation,timestamp,component,SO1,M6\n"
        "A1,1,2024-01-01,gear,#DIV/0!,99\nA1,2,2024-01-02,gear,1,15\nA1,3,2024-01-03,gear,,\n",
    )
    bench.write(
        "maintenance/m.csv",
        "aircraft,timestamp,component,event,onset\n"
        "A1,2024-01-05,gear,fault,2024-02-01\nA1,2024-01-06,gear,washed,\n",
    )
    bench.ingest()
    assert bench.rows("SELECT value FROM indicators ORDER BY 1") == [(1,), (15,), (99,)]
    assert files(bench) == {
        "indicators/wide.csv": ("loaded", 2, 1),
        "maintenance/m.csv": ("loaded", 1, 1),
    }
    cells = bench.rows("SELECT line, column_name FROM rejected_cells ORDER BY file")
    assert cells == [(2, "SO1"), (2, "onset")]
    assert bench.rows("SELECT event, onset FROM maintenance") == [("fault", None)]


def test_a_workspace_adds_rules_that_reject_warn_or_set_aside(bench):
    bench.write("indicators/a.csv", table(range(10)))
    bench.write("indicators/short.csv", table([20]))
    bench.ingest()
    add_suite(
        bench,
        "indicators.ours.json",
        between("timestamp", min_value="2024-01-01T00:02:00Z"),
        between("value", max_value=0.75) | {"severity": "warning", "description": "high"},
        between("no_such_column", min_value=0),
        {"type": "expect_table_row_count_to_be_between", "kwargs": {"min_value": 5}},
    )
    summary = "\n".join(bench.ingest().summary)
    assert files(bench)["indicators/a.csv"] == ("loaded", 8, 2)
    assert "high (expectations/indicators.ours.json) in 2 records" in summary
    assert re.search(r"set aside: indicators/short.csv: .*row_count.*found 1", summary)
    outcomes = bench.rows(
        "SELECT outcome FROM checks WHERE file = 'indicators/a.csv' AND suite LIKE '%ours%'"
    )
    assert sorted(outcomes) == [("failed",), ("failed",), ("passed",), ("skipped",)]


def test_a_check_that_crashes_is_not_blamed_on_the_data(bench):
    bench.write("indicators/a.csv", table(range(3)))
    broken = {"column": "aircraft", "regex": "("}
    add_suite(
        bench, "indicators.json", {"type": "expect_column_values_to_match_regex", "kwargs": broken}
    )
    step = bench.ingest()
    assert step.status is StepStatus.FAILED
    assert "could not run" in step.summary[1]
    assert files(bench) == {"indicators/a.csv": ("failed", 0, 0)}


@pytest.mark.parametrize(
    ("name", "expectation", "message"),
    [
        ("indicators.json", {"type": "expect_miracles", "kwargs": {}}, "expect_miracles"),
        ("indicators.json", {"type": "expect_column_to_exist"}, "expectation 1 needs"),
        ("indicaters.json", between("value", min_value=0), "did you mean indicators"),
    ],
)
def test_a_wrong_suite_is_a_configuration_error(bench, name, expectation, message):
    add_suite(bench, name, expectation)
    with pytest.raises(ConfigurationError, match=message):
        bench.ingest()


def test_data_docs_show_the_failure_as_text_and_load_nothing(bench):
    bench.write(
        "maintenance/<b>.csv",
        "aircraft,timestamp,component,event\nA1,2024-01-05,gear,fault\n"
        "A1,2024-01-06,gear,<img src=x onerror=alert(1)>\n",
    )
    bench.ingest()
    folder = bench.workspace.reports_folder / "data-docs"
    index = (folder / "index.html").read_text()
    page = (folder / re.search(r'href="(validations/[^"]+)"', index)[1]).read_text()
    assert "&lt;img src=x onerror=alert(1)&gt;" in page
    for html in (index, page):
        assert "maintenance/&lt;b&gt;.csv" in html
        assert not re.search(r"<script|<img|https?://", html)


@given(st.lists(st.lists(st.sampled_from([-5, 0, 3, 7, 10, 11, np.nan]), min_size=1), max_size=4))
@settings(max_examples=8)
def test_judging_by_extent_finds_exactly_the_rows_at_fault(tmp_path_factory, files):
    folder = tmp_path_factory.mktemp("suites")
    rule = between("x", min_value=0, max_value=10, strict_max=True)
    (folder / "sensors.json").write_text(json.dumps({"expectations": [rule]}))
    checker = Checker(folder)
    for numbers in files:
        result = checker.check("sensors", pd.DataFrame({"x": numbers}, dtype=float))[-1]
        assert result.rows.tolist() == [at for at, x in enumerate(numbers) if x < 0 or x >= 10]
