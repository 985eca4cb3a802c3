import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from rotorwatch.core.errors import InputError
from rotorwatch.readers.vibration import check_raw, read_raw
from rotorwatch.settings.ingest import IngestSettings
from tests.gearbox.support import npz
from tests.support.files import written, zipped

SAMPLES = np.random.default_rng(0).integers(-100, 100, (600, 2)) / 128
FRAME = pd.DataFrame(SAMPLES, columns=["left", "right"])
BY_NAME, BY_NUMBER = {"a": "left", "b": "Right"}, {"a": 1, "b": 2}


def text(**options):
    return FRAME.to_csv(index=False, **options).encode()


FIXED = written(lambda to: np.savetxt(to, SAMPLES, "%16.7e", delimiter="", newline="\r\n"))
FORMATS = {
    "csv": (text(), BY_NAME),
    "blank line": (text() + b"   \n", BY_NAME),
    "headerless": (text(header=False), BY_NUMBER),
    "counted header": (text(header=["0", "1"]), BY_NUMBER),
    "counted header after an index": (FRAME.to_csv(header=["0", "1"]).encode(), {"a": 2, "b": 3}),
    "numbered channels": (
        FRAME.to_csv(header=["1", "2"], index_label="n").encode(),
        {"a": 2, "b": 3},
    ),
    "a setting above the samples": (b"Rate,20000\n" + text(header=False), BY_NUMBER),
    "a comment above the samples": (b"#dt,0.05\n" + text(header=False), BY_NUMBER),
    "semicolons": (text(sep=";", decimal=","), BY_NAME),
    "quoted decimal commas": (text(decimal=","), BY_NAME),
    "blanks and decimal commas": (text(sep=" ", decimal=","), BY_NAME),
    "utf-16 tabs": (text(sep="\t").decode().encode("utf-16"), BY_NAME),
    "preamble": (b"Rig 4\nRate,20000\n\nleft,right\ng,g\n" + text(header=False) + b",\n", BY_NAME),
    "units": (text(header=["left (g)", "right [g]"]), BY_NAME),
    "times": (FRAME.set_index(pd.date_range("2025", periods=600)).to_csv().encode(), BY_NAME),
    "ragged blanks": (b"# left right\n" + text(sep=" ", header=False) + b"  \n", BY_NAME),
    "fixed width": (FIXED, BY_NUMBER),
    "zip": (zipped(run=FIXED), BY_NUMBER),
    "gzip": (gzip.compress(text()), BY_NAME),
    "parquet": (FRAME.to_parquet(), BY_NAME),
    "wav": (written(lambda to: wavfile.write(to, 8000, (SAMPLES * 2**15).astype("i2"))), BY_NUMBER),
    "8-bit wav": (
        written(lambda to: wavfile.write(to, 8000, (SAMPLES * 128 + 128).astype("u1"))),
        BY_NUMBER,
    ),
    "float wav": (written(lambda to: wavfile.write(to, 8000, SAMPLES.astype("f4"))), BY_NUMBER),
    "mat matrix": (written(lambda to: savemat(to, {"x": SAMPLES, "note": "hi"})), BY_NUMBER),
    "mat vectors": (
        written(lambda to: savemat(to, FRAME.to_dict("list"), do_compression=True)),
        BY_NAME,
    ),
    "npz matrix": (npz(x=SAMPLES.T), BY_NUMBER),
    "npz vectors": (npz(left=SAMPLES[:, 0], right=SAMPLES[:, 1]), BY_NAME),
    "npy": (written(lambda to: np.save(to, SAMPLES)), BY_NUMBER),
}


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("raw") / "raw.dat"

    def save(content):
        path.write_bytes(content)
        return path

    return save


def stacked(channels):
    return np.column_stack(list(channels.values()))


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_samples(save, name):
    content, wanted = FORMATS[name]
    check_raw(save(content), IngestSettings())
    np.testing.assert_array_equal(stacked(read_raw(save(content)).channels(wanted)), SAMPLES)


def test_a_file_may_state_its_sample_rate(save):
    assert read_raw(save(FORMATS["wav"][0])).sample_rate_hz == 8000
    assert read_raw(save(npz(x=SAMPLES, Fs=512.5))).sample_rate_hz == 512.5


def test_records_and_parts_choose_among_several_acquisitions(save):
    raw = read_raw(save(npz(x=[0 * SAMPLES, SAMPLES], y=[SAMPLES[:, 1], SAMPLES[:, 0]])), part="x")
    np.testing.assert_array_equal(stacked(raw.channels(BY_NUMBER, 2)), SAMPLES)
    np.testing.assert_array_equal(raw.channels({"a": "y"}, 2)["a"], SAMPLES[:, 0])
    with pytest.raises(InputError, match="holds 2 acquisitions; give record"):
        raw.channels(BY_NUMBER)
    with pytest.raises(InputError, match="no record 3"):
        raw.channels(BY_NUMBER, 3)
    archive = save(zipped(one="1,2\n", two=FIXED))
    np.testing.assert_array_equal(
        stacked(read_raw(archive, part="two").channels(BY_NUMBER)), SAMPLES
    )
    with pytest.raises(InputError, match="holds one and two"):
        read_raw(archive)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text() + b"0.5\n", "line 602 has 1 cell,"),
        (text() + b"0.5,oops\n", "line 602 is not all numbers"),
        (b"just some words\n", "no rows of numbers"),
        (bytes(range(128)) * 9, "not delimited text"),
        (npz(x=np.array([{}, {}], dtype=object)), "objects are not read"),
        (
            b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400),
            "damaged or only partly copied",
        ),
        (text(header=["x", "y"]), "no channel called 'left'; it has x and y"),
        (b"left,right\n1 g,2\n3 g,4\n", "channel 'left' holds no plain numbers"),
    ],
    ids=range(8),
)
def test_bad_files_are_explained(save, content, message):
    with pytest.raises(InputError, match=message):
        read_raw(save(content)).channels(BY_NAME)


@pytest.mark.parametrize("header", [b"", b"left,right\n", b"Rig 4\n\nleft,right\ng,g\n"])
@pytest.mark.parametrize(
    "row",
    [b"0.5,oops", b"oops,0.5", b"0.5x,0", b"#VALUE!,0.25", b"***,***", b"0.5", b"0.5,0.1,0.2"],
)
def test_a_bad_first_row_is_refused_like_any_other(save, header, row):
    line = header.count(b"\n") + 1
    with pytest.raises(InputError, match=f"line {line} (is not all numbers|has . cell)"):
        read_raw(save(header + row + b"\n" + text(header=False)))


def test_a_lone_columns_bad_first_cell_is_not_its_name(save):
    column = text(header=False, columns=["left"])
    with pytest.raises(InputError, match="line 1 is not all numbers"):
        read_raw(save(b"0.5.1\n" + column))
    assert len(read_raw(save(b"########\n" + column)).numbered[0]) == len(SAMPLES)
    assert list(read_raw(save(b"1X\n" + column)).named) == ["1X"]


@pytest.mark.parametrize("name", ["zip", "gzip", "parquet", "wav", "mat matrix", "npz matrix"])
@given(share=st.floats(0.01, 0.9))
def test_a_partly_copied_file_is_refused(save, name, share):
    content, wanted = FORMATS[name]
    with pytest.raises(InputError):
        read_raw(save(content[: int(share * len(content))])).channels(wanted)


@pytest.mark.parametrize(
    "write",
    [
        lambda to: np.savez_compressed(to, x=np.zeros(300_000)),
        lambda to: savemat(to, {"x": np.zeros(300_000)}, do_compression=True),
        lambda to: pd.DataFrame({"x": np.zeros(300_000)}).to_parquet(to),
    ],
)
def test_a_file_that_unpacks_past_the_limit_is_refused(save, write):
    for read in (check_raw, read_raw):
        with pytest.raises(InputError, match="max_unpacked_mib"):
            read(save(written(write)), IngestSettings(max_unpacked_mib=1))


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_npy_files_with_one_header_keep_their_own_samples(tmp_path, version):
    path = tmp_path / "run.npy"
    for samples in np.random.default_rng(0).normal(size=(2, 300)):
        with path.open("wb") as file:
            np.lib.format.write_array(file, samples, version)
        assert read_raw(path).channels({"a": 1})["a"].tolist() == samples.tolist()
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(InputError, match="damaged"):
        read_raw(path)
