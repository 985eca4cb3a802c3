import datetime as dt
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch.core.errors import InputError
from rotorwatch.ingest.kinds.indicators import Indicators
from rotorwatch.readers.tables import read_table
from rotorwatch.settings.ingest import IngestSettings
from tests.support.files import written, zipped

CLEAN = pd.DataFrame(
    {
        "aircraft": ["007", "NA", "OY-HÅB"],
        "operation": ["1", "2", "3"],
        "timestamp": pd.to_datetime(
            ["2024-03-05 08:15:30", "2024-03-14 17:00:00", "2024-07-01 00:00:05"]
        ),
        "component": "tail gearbox",
        "indicator": "SO1",
        "value": [0.25, 1234.5, -3.0],
    }
)
HEADER = "aircraft,operation,timestamp,component,indicator,value\n"


def text(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False, **options})


def dated(form, zone="UTC"):
    local = CLEAN["timestamp"].dt.tz_localize("UTC").dt.tz_convert(zone)
    return text(CLEAN.assign(timestamp=local.dt.strftime(form)))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def read(content, **settings):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        options = IngestSettings(**settings)
        (grid,) = read_table(path, Indicators.layout, options)
        return grid, Indicators().records(grid, options)

    return read


def values_of(records):
    return records.frame[CLEAN.columns].astype(object).to_numpy().tolist()


LINES = text().splitlines(keepends=True)
SECONDS = (CLEAN["timestamp"] - pd.Timestamp(0)).dt.total_seconds().astype(int)
SPLIT = CLEAN.drop(columns="timestamp").assign(
    Date=CLEAN["timestamp"].dt.date, Time=CLEAN["timestamp"].dt.time
)
SAME_VALUES = {
    "plain": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-be"),
    "utf-32": text().encode("utf-32"),
    "windows-1252": text().encode("cp1252"),
    "decomposed accents": text().replace("Å", "A\u030a"),
    "windows line ends": text(lineterminator="\r\n"),
    "old mac line ends": text(lineterminator="\r"),
    "semicolons and decimal commas": text(sep=";", decimal=","),
    "thousands points": text(sep=";", decimal=",").replace("1234,5", "1.234,5"),
    "thousands commas": text().replace("1234.5", '"1,234.5"'),
    "minus sign": text().replace("-3.0", "−3.0"),
    "bracketed negative": text().replace("-3.0", "(3.0)"),
    "separator line": "sep=;\n" + text(sep=";"),
    "header case and padding": " Aircraft , OPERATION,Time Stamp,Component ,Indicator,Value (g)\n"
    + "".join(LINES[1:]),
    "padded cells": text(quoting=1).replace('","', '", "'),
    "title": "HUMS export, March\nMade by: ground station\n\n" + text(),
    "empty rows": "".join([LINES[0], "\n", LINES[1], ",,,,,\n", "   \n", *LINES[2:], "\n\n"]),
    "repeated header": "".join([*LINES[:2], LINES[0].upper(), *LINES[2:]]),
    "comment": "".join([*LINES[:2], "# checked\n", *LINES[2:]]),
    "units row": "".join([LINES[0], ",,UTC,,,g\n", *LINES[1:]]),
    "pandas index": text(index=True),
    "pandas index twice": text(CLEAN.reset_index(names="Unnamed: 0"), index=True),
    "trailing delimiter": "".join([LINES[0], *(line[:-1] + ",\n" for line in LINES[1:])]),
    "whole numbers with a point": text(CLEAN.assign(operation=[1.0, 2.0, 3.0])),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "points": dated("%d.%m.%y %H:%M:%S"),
    "month name": dated("%d-%b-%Y %H:%M:%S"),
    "month name and offset": dated("%B %d, %Y %H:%M:%S UTC%z", "Asia/Kolkata"),
    "compact": dated("%Y%m%d%H%M%S"),
    "offsets that change": dated("%Y-%m-%dT%H:%M:%S%z", "Europe/Oslo"),
    "zone names": dated("%Y/%m/%d %H:%M:%S %Z", "Europe/Oslo"),
    "epoch seconds": text(CLEAN.assign(timestamp=SECONDS)),
    "epoch milliseconds": text(CLEAN.assign(timestamp=SECONDS * 1000)),
    "spreadsheet days": text(CLEAN.assign(timestamp=SECONDS / 86400 + 25569)),
    "date and time apart": text(SPLIT),
    "wide": text(CLEAN.drop(columns="indicator").rename(columns={"value": "SO1"})),
    "gzip": gzip.compress(text().encode()),
    "zip": zipped(**{"export.csv": text(), "__MACOSX/._export.csv": "x"}),
    "parquet": written(CLEAN.assign(operation=[1, 2, 3]).set_axis([5, 9, 7]).to_parquet),
    "parquet with a zone": written(
        CLEAN.assign(
            timestamp=CLEAN["timestamp"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
        ).to_parquet
    ),
    "xlsx": written(lambda buffer: CLEAN.to_excel(buffer, startrow=2, startcol=1)),
}


@pytest.mark.parametrize("name", SAME_VALUES)
def test_a_file_as_people_save_it_reads_as_the_clean_one(read, name):
    grid, records = read(SAME_VALUES[name])
    assert values_of(records) == CLEAN.to_numpy().tolist()
    assert (records.problems, grid.malformed) == ({}, {})


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (
            HEADER + "A,1,03/04/2024 10:00,c,i,1\n",
            r"line 2: timestamp '03/04/2024 10:00' is ambiguous.*ingest.date_order",
            {"date_order": "month_first"},
        ),
        (
            HEADER + 'A,1,2024-03-04 10:00,c,i,"1,000"\n',
            r"line 2: value '1,000'.*ingest.decimal",
            {"decimal": ","},
        ),
        (
            (HEADER + "Борт,1,2024-03-04 10:00,Редуктор,Вибрация,1\n" * 20).encode("cp1251"),
            r"not text in UTF-8.*ingest.encoding",
            {"encoding": "cp1251"},
        ),
        (
            HEADER.replace("aircraft", "Tail No") + "A,1,2024-03-04 10:00,c,i,1\n",
            r"no column is called aircraft.*'Tail No'.*ingest.columns",
            {"columns": {"tail no": "aircraft"}},
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_settles_it(read, content, message, remedy):
    with pytest.raises(InputError, match=message):
        read(content)
    row = read(content, **remedy)[1].frame.iloc[0]
    assert (row["timestamp"], row["value"]) == (pd.Timestamp("2024-03-04 10:00"), 1)


def test_dates_in_both_orders_are_refused(read):
    with pytest.raises(InputError, match=r"line 2.*day first.*line 3.*month"):
        read(HEADER + "A,1,13/04/2024,c,i,1\nA,2,04/14/2024,c,i,1\n")


def test_a_configured_zone_applies_only_to_times_without_one(read):
    times = ["2024-07-01 12:00", "2024-07-01 12:00Z", "2024-10-27 02:30"]
    _, records = read(HEADER + "".join(f"A,1,{t},c,i,1\n" for t in times), timezone="Europe/Oslo")
    assert records.frame["timestamp"].dt.hour.tolist()[:2] == [10, 12]
    assert "clock change" in records.problems[2]


def test_elapsed_seconds_and_partial_dates_are_not_taken_for_times(read):
    times = ["12", "3000", "45000", "March 2024", "10:30"]
    _, records = read(HEADER + "".join(f"A,1,{time},c,i,1\n" for time in times))
    assert len(records.problems) == len(times)


def test_decimals_after_many_whole_numbers_are_kept(read):
    _, records = read(HEADER + "A,1,2024-01-01,c,i,1\n" * 40_000 + "A,1,2024-01-01,c,i,0.4\n")
    assert records.frame["value"].iloc[-1] == 0.4


def test_lines_are_those_of_the_file_and_a_stray_quote_costs_one(read):
    rows = [
        'A,1,2024-01-01,"two\nlines",i,1',
        "",
        'A,2,2024-01-01,"open,i,2',
        "A,3,2024-01-01,c,i,3",
    ]
    rows += ["A,4,2024-01-01,c,i,4,5", "A,5,2024-01"]
    grid, records = read("Title\n" + HEADER + "\n".join(rows))
    assert grid.lines.tolist() == [3, 7]
    assert records.frame["value"].tolist() == [1, 3]
    assert sorted(grid.malformed) == [6, 8, 9]


def test_a_spreadsheet_keeps_the_zeros_that_it_shows(read):
    book = openpyxl.Workbook()
    book.active.append(list(CLEAN.columns))
    book.active.append([7, 1, dt.datetime(2024, 1, 1), "c", "i", 1.234])
    book.active["A2"].number_format = "000"
    assert values_of(read(written(book.save))[1])[0][::5] == ["007", 1.234]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (b"0" * 2**21, {"max_file_mib": 1}, "ingest.max_file_mib"),
        (gzip.compress(b"0" * 2**24), {"max_unpacked_mib": 1}, "ingest.max_unpacked_mib"),
        (zipped(a=b"0" * 2**24), {"max_unpacked_mib": 1}, "ingest.max_unpacked_mib"),
        (
            written(CLEAN.iloc[np.zeros(10**5, int)].reset_index(drop=True).to_parquet),
            {"max_unpacked_mib": 1},
            "ingest.max_unpacked_mib",
        ),
        ("x," * 6000, {}, "ingest.max_columns"),
        (SAME_VALUES["gzip"][:-20], {}, "partly copied"),
        (SAME_VALUES["parquet"][:-20], {}, "partly copied"),
        (SAME_VALUES["xlsx"][:-200], {}, "partly copied"),
        (b"", {}, "empty"),
        (HEADER[:-1] + ",VALUE\nA,1,2024-01-01,c,i,1,2\n", {}, "two columns"),
    ],
    ids=range(10),
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(content, **settings)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.sampled_from(["", "\n"]),
)
def test_any_number_survives_any_dialect(read, numbers, dialect, ragged_end):
    frame = CLEAN.iloc[[0] * len(numbers)].assign(value=numbers)
    content = text(frame, sep=dialect[0], decimal=dialect[1]) + ragged_end + " " * len(ragged_end)
    assert read(content)[1].frame["value"].tolist() == numbers


@given(st.lists(st.tuples(st.integers(0, 10**6), st.binary(max_size=3)), min_size=1, max_size=4))
def test_damaged_text_is_read_or_refused_and_never_crashes(read, damage):
    content = text().encode()
    for place, replacement in damage:
        at = place % len(content)
        content = content[:at] + replacement + content[at + 1 :]
    try:
        grid, records = read(content)
    except InputError:
        return
    assert set(records.rows) <= set(range(len(grid.lines)))
