import datetime as dt
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from rotorwatch.core.errors import InputError
from rotorwatch.core.text.encodings import to_utf8
from rotorwatch.ingest.kinds.indicators import Indicators
from rotorwatch.ingest.kinds.small_tables import Labels
from rotorwatch.readers.tables import read_table
from rotorwatch.settings.ingest import IngestSettings
from tests.support.files import written, zipped

COLUMNS = ["aircraft", "operation", "timestamp", "component", "SO1", "SO2"]
DAY = dt.datetime(2024, 1, 1)


@pytest.fixture
def read(tmp_path):
    def read(content, kind=Indicators, **settings):
        (tmp_path / "table").write_bytes(content)
        options = IngestSettings(**settings)
        (grid,) = read_table(tmp_path / "table", kind.layout, options)
        return kind().records(grid, options)

    return read


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in (COLUMNS, *rows):
        book.active.append(row)
    return book


def with_results(content, *results):
    """The workbook as if its formulas had been calculated."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = (
        parts["xl/worksheets/sheet1.xml"].replace(b"<v/>", b"<v></v>").replace(b"<v />", b"<v></v>")
    )
    for result in results:
        sheet = sheet.replace(b"<v></v>", b"<v>%d</v>" % result, 1)
    return zipped(**parts | {"xl/worksheets/sheet1.xml": sheet})


@pytest.mark.parametrize("results", [(), (0, 0)], ids=["none", "placeholders"])
def test_a_formula_with_no_result_is_rejected_with_the_remedy(read, results):
    book = book_of(["A", 1, DAY, "c", 1, "=E2*2"], ["A", 2, DAY, "c", 2, "=E3*2"])
    records = read(with_results(written(book.save), *results))
    assert records.frame["value"].dropna().tolist() == [1, 2]
    assert list(records.problems.values()) == 2 * [
        "SO2 is a formula with no stored result; open the workbook in a spreadsheet and save it"
    ]


def test_a_formula_with_a_result_is_read_even_if_that_is_zero(read):
    book = book_of(["A", 1, DAY, "c", 0, "=E2*2"], ["A", 2, DAY, "c", 2, "=E3*2"])
    records = read(with_results(written(book.save), 0, 4))
    assert (records.frame["value"].tolist(), records.problems) == ([0, 2, 0, 4], {})


def test_a_key_that_is_a_formula_with_no_result_loses_its_row(read):
    rows = [["=A3", 1, DAY, "c", 1], ["A", 2, "=C2+1", "c", 1], ["A", 3, DAY, "c", 1]]
    problems = read(written(book_of(*rows).save)).problems
    assert [why.partition(";")[0] for why in problems.values()] == [
        "aircraft is a formula with no stored result",
        "timestamp is a formula with no stored result",
    ]


def test_percent_cells_and_the_1904_calendar_read_as_they_show(read):
    book = book_of(["A", 1, 43830, "c", 0.55, 0.07], ["A", 2, DAY, "c", 55, 1])
    book.epoch = CALENDAR_MAC_1904
    for cell, shown in (("E2", "0%"), ("F2", "0.0%"), ("E3", '0"%"'), ("F3", "0%")):
        book.active[cell].number_format = shown
    frame = read(written(book.save)).frame
    assert frame["value"].tolist() == [55, 55, 7, 100]
    assert set(frame["timestamp"]) == {pd.Timestamp(DAY)}


@pytest.mark.parametrize("is_1904", [False, True])
def test_xls_reads_as_xlsx_does(read, is_1904):
    book = xlwt.Workbook()
    book.dates_1904 = is_1904
    sheet, noon = book.add_sheet("March"), DAY + dt.timedelta(hours=12)
    formats = ["000", "General", "yyyy-mm-dd hh:mm", "General", "0%", "General"]
    for column, name in enumerate(COLUMNS):
        sheet.write(1, column, name)
        style = xlwt.easyxf(num_format_str=formats[column])
        sheet.write(2, column, [7, 1, noon, "boîte", 0.55, 1.234][column], style)
    content = written(book.save)
    frame = read(content).frame
    keys = frame[COLUMNS[:4]].drop_duplicates().to_numpy().tolist()
    assert (keys, frame["value"].tolist()) == ([["007", "1", noon, "boîte"]], [55, 1.234])
    with pytest.raises(InputError, match="damaged or only partly copied"):
        read(content[:1500])


@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(5000),
        np.arange(900, dtype="<u2").tobytes(),
        b"%PDF-1.7\n\xe2\xe3",
    ],
    ids=["random", "counts", "pdf"],
)
def test_an_unknown_binary_file_is_refused_with_the_formats_that_are_read(read, content):
    with pytest.raises(InputError, match=r"CSV.*Parquet"):
        read(content)


@pytest.mark.parametrize("accents", ["boîte", "Борт", "OY-HÅB größe"])
def test_a_stray_byte_is_refused_and_with_the_encoding_stated_spares_the_rest(accents):
    text = f"G-ABCD,2026-01-01,{accents},1.5\n" * 50
    with pytest.raises(InputError, match=r"set ingest\.encoding"):
        to_utf8(text.encode() + b"40\xb0\n")
    content, _ = to_utf8(text.encode() + b"40\xb0\n", "utf-8")
    assert content.decode() == f"{text}40\N{REPLACEMENT CHARACTER}\n"


@pytest.mark.parametrize("theirs", ["Flight", "Sortie No"])
def test_a_mapping_for_indicators_serves_labels_too(read, theirs):
    content = f"aircraft,{theirs},subject,label\nA,F1,rotors,healthy\n".encode()
    records = read(content, Labels, columns={theirs: "operation"})
    assert records.frame["flight"].tolist() == ["F1"]
