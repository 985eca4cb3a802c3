"""Small files that claim far more than they hold are read for what they hold, or refused."""

import io
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from rotorwatch.core.errors import InputError
from rotorwatch.ingest.kinds.small_tables import Maintenance
from rotorwatch.readers.tables import read_table
from rotorwatch.readers.vibration import check_raw, read_raw
from rotorwatch.readers.vibration_matlab import read_mat
from rotorwatch.settings.ingest import IngestSettings
from tests.gearbox import support as gearbox
from tests.support.files import written, zipped

MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
CELL, STRUCTURE, TEXT, DOUBLE, OPAQUE = 1, 2, 4, 6, 17
HEADER = dict(zip("ABCD", Maintenance.layout.required, strict=True))
RECORD = dict(zip("ABCD", ("G-A", "2024-03-01", "gear", "fault"), strict=True))


def workbook(rows):
    """Each row's number, and its cells by column. A cell with no text has only a style."""

    def cell(place, text):
        inside = f' t="inlineStr"><is><t>{text}</t></is></c>' if text else ' s="0"/>'
        return f'<c r="{place}"{inside}'

    data = "".join(
        f'<row r="{line}">{"".join(cell(f"{at}{line}", text) for at, text in row.items())}</row>'
        for line, row in rows.items()
    )
    with zipfile.ZipFile(io.BytesIO(written(openpyxl.Workbook().save))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    sheet = f'<worksheet xmlns="{space}"><sheetData>{data}</sheetData></worksheet>'
    return zipped(**parts | {"xl/worksheets/sheet1.xml": sheet})


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def array(array_class, shape, *rest, name=b""):
    flags, sides = struct.pack("<II", array_class, 0), struct.pack("<II", *shape)
    return element(14, b"".join([element(6, flags), element(5, sides), element(1, name), *rest]))


def in_a_cell(inner):
    return MAT_HEADER + array(CELL, (1, 1), inner, name=b"c")


def nested(depth):
    opening = array(CELL, (1, 1))[8:]
    sizes = (level * (len(opening) + 8) + len(opening) for level in range(depth, 0, -1))
    return in_a_cell(
        b"".join(struct.pack("<II", 14, size) + opening for size in sizes) + array(CELL, (0, 0))
    )


def hdf5(**options):
    def write(to):
        with h5py.File(to, "w") as root:
            root.create_dataset("x", **options)

    return written(write)


@pytest.fixture
def save(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("far", ["", "a remark"])
def test_cells_in_a_sheet_s_last_column_and_row_cost_nothing(save, far):
    rows = {line: {"XFD": far} for line in range(3, 40_000)}
    content = workbook({1: HEADER, 2: RECORD} | rows | {2**20: RECORD})
    (grid,) = read_table(save(content), Maintenance.layout)
    assert grid.lines.tolist() == [2, 2**20]


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ({1: HEADER, 2 * 10**9: RECORD}, "limit of 1,048,576 rows"),
        ({1: HEADER | {"XFD": "note"}}, "ingest.max_columns"),
        ({1: HEADER | {"GAA": "note"}} | dict.fromkeys(range(2, 2000), RECORD), "limit of 1 in 50"),
    ],
    ids=["rows", "columns", "blanks"],
)
def test_a_sheet_past_a_limit_is_refused(save, rows, limit):
    with pytest.raises(InputError, match=limit):
        read_table(save(workbook(rows)), Maintenance.layout)


NO_FIELDS = element(5, struct.pack("<I", 32)), element(1, b"")
RAW = {
    "deep cells": (nested(50_000), "deeper than the limit of 16"),
    "wide cell": (in_a_cell(array(CELL, (30_000, 30_000))), "limit of 20,000 arrays"),
    "wide structure": (in_a_cell(array(STRUCTURE, (2**30, 4), *NO_FIELDS)), "limit of 20,000"),
    "long text": (in_a_cell(array(TEXT, (2**30, 4), element(4, b""))), "less than it declares"),
    "wrong type": (in_a_cell(array(DOUBLE, (1, 1), element(99, bytes(8)))), "damaged"),
    "tiny chunks": (hdf5(shape=(10**8,), dtype="f4", chunks=(1,)), "never written"),
    "no storage": (hdf5(shape=(10**8,), dtype="f4"), "never written"),
}


@pytest.mark.parametrize("name", RAW)
def test_a_raw_file_that_claims_too_much_is_refused(save, name):
    content, cause = RAW[name]
    for read in (check_raw, read_raw):
        with pytest.raises(InputError, match=cause):
            read(save(content), IngestSettings())


def test_a_chunk_counts_whole_toward_the_limit(save):
    content = hdf5(data=np.ones(9), maxshape=(None,), chunks=(10**6,), compression="gzip")
    with pytest.raises(InputError, match="max_unpacked_mib"):
        read_raw(save(content), IngestSettings(max_unpacked_mib=1))


def test_many_small_chunks_that_were_written_are_read(save):
    samples = np.random.default_rng(0).normal(size=(5001, 3))
    np.testing.assert_array_equal(read_raw(save(hdf5(data=samples, chunks=(2, 2)))).matrix, samples)


def test_an_object_beside_the_samples_is_passed_over(save):
    """MATLAB stores a string or a datetime so."""
    words = [element(1, word) for word in (b"", b"MCOS", b"datetime")]
    number = array(13, (1, 1), element(6, bytes(4)))
    opaque = element(14, b"".join([element(6, struct.pack("<II", OPAQUE, 0)), *words, number]))
    samples = array(DOUBLE, (1, 2), element(9, struct.pack("<2d", 1.5, 2.5)))
    raw = read_raw(save(MAT_HEADER + array(CELL, (1, 2), opaque, samples, name=b"c")))
    assert {name: values.tolist() for name, values in raw.named.items()} == {"c{2}": [1.5, 2.5]}


MIXED = {"x": np.arange(4.0), "note": "hi", "z": 1j, "s": sparse.eye(2), "c": np.empty(0, object)}
MIXED_MAT = written(lambda to: savemat(to, {"run": MIXED}))


@given(st.dictionaries(st.integers(128, len(MIXED_MAT) - 1), st.integers(0, 255), max_size=4))
def test_no_damage_to_a_mat_file_crashes_or_exhausts_the_process(changes):
    content = bytes(changes.get(at, byte) for at, byte in enumerate(MIXED_MAT))
    try:
        found = read_mat(content, IngestSettings())
    except Exception as error:
        assert changes
        assert not isinstance(error, MemoryError)  # noqa: PT017
    else:
        assert sum(values.size for values in found.values()) <= len(content)


def test_the_rest_of_the_fleet_still_runs(bench):
    gearbox.write_days(gearbox.prepare(bench), [gearbox.simulated()])
    bench.write("vibration/deep.mat", RAW["deep cells"][0])
    bench.write("vibration/manifest.csv", "aircraft,timestamp,file\nB,2025-03-01,deep.mat\n")
    bench.write("flights/B/deep.mat", RAW["deep cells"][0])
    bench.write("maintenance/far.xlsx", workbook({1: HEADER, 2 * 10**9: RECORD}))
    assert gearbox.night(bench).status == "partial"
    assert bench.rows("SELECT count(*) FROM files WHERE status = 'set_aside'") == [(3,)]
    assert set(gearbox.indicators(bench)["aircraft"]) == {"A"}
