import contextlib
import datetime as dt

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rotorwatch.core.errors import InputError
from rotorwatch.readers.recordings import read_recordings
from tests.recordings import samples
from tests.recordings.samples import START


def test_a_g1000_log(read):
    rows = ["          ,         ,        ,       ,   700.0,   0.00,  20.00\n"]
    rows += [samples.g1000_row(second, 700 + at) for at, second in enumerate((0, 1, 1, 3, 4))]
    (recording,) = read(samples.g1000(rows) + samples.g1000_row(5)[:-5] + "\0\0\0")
    assert recording.start == START
    assert list(recording.channels) == ["altitude_ft", "airspeed_kt", "E1 CHT1"]
    assert recording.channels["altitude_ft"].times_s.tolist() == [0, 1, 1.5, 3, 4]
    assert recording.channels["E1 CHT1"].values.tolist() == [300] * 5


def test_a_g3x_log(read):
    (recording,) = read(
        '#airframe_info,log_version="1.00",product="GDU 460"\n'
        "Date (yyyy-mm-dd),Time (hh:mm:ss),UTC Time (hh:mm:ss),UTC Offset (hh:mm),"
        "Indicated Airspeed (mph),Trim (%),Height Above Ground (ft),Trim (%),Cycle Count\n"
        "Lcl Date,Lcl Time,UTC Time,UTCOfst,IAS,,AGL\n"
        "2024-03-01,15:30:00,10:00:00,+05:30,115.078,1,20,2,3\n"
    )
    assert recording.start == START
    assert {name: channel.values[0] for name, channel in recording.channels.items()} == {
        "airspeed_kt": pytest.approx(100, abs=0.01),
        "Trim": 1,
        "height_ft": 20,
        "Trim 8": 2,
        "Cycle Count": 3,
    }


def test_a_px4_log(read):
    rotation = Rotation.from_euler("ZYX", [120, -20, 35], degrees=True)
    (recording,) = read(samples.ulog(rotation.as_quat(scalar_first=True)))
    assert (recording.start, recording.duration_s) == (START, 10)
    expected = {
        "yaw_deg": 120,
        "pitch_deg": -20,
        "roll_deg": 35,
        "roll_rate_dps": np.degrees(0.5),
        "height_ft": 8.1 / 0.3048,
        "vertical_speed_fpm": 60 / 0.3048,
    }
    found = {name: recording.channels[name].values[-1] for name in expected}
    assert found == pytest.approx(expected, abs=1e-3)
    assert recording.resample("on_ground", [0, 1.9, 2, 9]).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("write", [samples.dataflash, samples.dataflash_text])
def test_an_ardupilot_log(read, write):
    (recording,) = read(write())
    assert recording.start == START
    assert recording.resample("roll_deg", [10]) == pytest.approx([1])
    assert recording.resample("pitch_deg", [10]) == pytest.approx([-2.5])
    assert recording.resample("on_ground", [1, 10, 19]).tolist() == [1, 0, 1]


def test_two_boots_in_one_ardupilot_log_are_two_flights(read):
    recordings = read(samples.dataflash() + samples.dataflash(late_s=100))
    assert [r.start for r in recordings] == [START, START + dt.timedelta(seconds=100)]


def test_an_ardupilot_log_is_read_on_past_damage(read):
    content = samples.dataflash()
    (recording,) = read(content[:1000] + b"\xa3\x95\x77" * 30 + content[1090:])
    roll = recording.channels["roll_deg"]
    assert 190 <= len(roll.values) < 200
    np.testing.assert_allclose(roll.values, roll.times_s / 10)


@pytest.mark.parametrize("is_packed", [True, False])
def test_a_dashlink_file(read, is_packed):
    (recording,) = read(samples.dashlink(is_packed=is_packed), channels={"WOW": "on_ground"})
    assert recording.start == START
    assert recording.channels["altitude_ft"].rate_hz == 4
    assert recording.resample("on_ground", [0, 20]).tolist() == [1, 0]
    assert set(recording.channels["VRTG"].values) == {1}


def test_a_cut_dashlink_file_keeps_its_whole_channels(read):
    content = samples.dashlink()
    (recording,) = read(content[: len(content) // 2])
    assert len(recording.channels["altitude_ft"].values) == 160
    assert "GMT_SEC" not in recording.channels


def test_limits(read):
    large = samples.dashlink(BIG={"data": np.zeros(500_000), "Rate": 1})
    with pytest.raises(InputError, match="max_unpacked_mib"):
        read(large, max_unpacked_mib=1)
    with pytest.raises(InputError, match="max_columns"):
        read(samples.ulog(), max_columns=3)
    with pytest.raises(InputError, match="more fields than"):
        read(samples.ulog(extra_format={"row": "float[9999] x;", "grid": "row[9999] y;"}))


def test_an_unknown_format_lists_the_known_ones(read):
    with pytest.raises(InputError, match="PX4 ULog"):
        read(bytes(range(64)) * 64)


@pytest.mark.parametrize(
    "content",
    [
        samples.ulog(),
        samples.dataflash(),
        samples.dataflash_text().encode(),
        samples.dashlink(),
        samples.dashlink(is_packed=False),
        samples.g1000(map(samples.g1000_row, range(30))).encode(),
    ],
    ids=["px4", "ardupilot", "ardupilot text", "mat", "plain mat", "garmin"],
)
def test_damage_gives_recordings_or_a_reason_and_prints_nothing(read, content, capfd):
    generator = np.random.default_rng(0)
    salvaged = 0
    for trial in range(40):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[generator.integers(len(content), size=4)] = generator.integers(256, size=4)
        end = generator.integers(len(content)) if trial % 2 else None
        with contextlib.suppress(InputError):
            salvaged += bool(read(damaged[:end].tobytes()))
    assert salvaged >= 20
    assert capfd.readouterr() == ("", "")


def test_a_real_ardupilot_log_reads_as_pymavlink_reads_it(shared_data):
    from pymavlink.DFReader import DFReader_binary

    path = next(shared_data.glob("recorders/good*.BIN"))
    (recording,) = read_recordings(path)
    theirs = {"roll_deg": [], "IMU[1].GyrX": [], "GPS.Lat": [], "motor_3": []}
    with DFReader_binary(str(path)) as reader:
        while message := reader.recv_match(type=["ATT", "IMU", "GPS", "RCOU"]):
            match message.get_type():
                case "ATT":
                    theirs["roll_deg"].append(message.Roll)
                    last_s = message._timestamp
                case "IMU" if message.I == 1:
                    theirs["IMU[1].GyrX"].append(message.GyrX)
                case "GPS":
                    theirs["GPS.Lat"].append(message.Lat)
                case "RCOU":
                    theirs["motor_3"].append(message.C3)
    for name, expected in theirs.items():
        np.testing.assert_allclose(recording.channels[name].values, expected)
    start_s = recording.start.replace(tzinfo=dt.UTC).timestamp()
    assert start_s + recording.channels["roll_deg"].times_s[-1] == pytest.approx(last_s, abs=0.5)
