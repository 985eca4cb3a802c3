"""Recorders that write CSV. The files are simulated from descriptions of each format."""

import datetime as dt

import numpy as np
import pytest

from rotorwatch.core.engine_channels import engine_readings, find_engine_channels, is_piston
from rotorwatch.core.errors import InputError
from tests.recordings import samples
from tests.recordings.samples import START


def first_values(channels):
    return {name: channel.values[0] for name, channel in channels.items()}


def clock(seconds):
    return f"{START + dt.timedelta(seconds=seconds):%H:%M:%S}"


def dynon():
    head = (
        "Session Time,GPS Date & Time,System Time,Indicated Airspeed (knots),Oil Temp (deg C),"
        "RPM L,RPM R,CHT 1 (deg C),OIL TEMP (deg C),\n"
    )

    def session(first_s, since_s, rows, undated=0):
        for row in range(rows):
            stamp = f"2024-03-01 {clock(since_s + row // 4)}"
            stamp = "UNKNOWN_DATE_TIME" if row < undated else stamp
            yield f"{first_s + row / 4},{stamp},00:00:00,+{row},90,2400,2401,200,+90.5,\n"

    sessions = [(20, 0, 40, 6), (22, 100, 60), (300, 7200, 40), (21, 0, 30, 30)]
    return head + "".join(row for values in sessions for row in session(*values))


def avidyne(title="3/1/24 10:00:00", times=range(0, 60, 6), first=""):
    head = f"Avidyne Engine Data Log; DAU Software ID: 5.0\n{title}\n"
    head += '"TIME","PALT","E1","C1","RPM","OAT"\n'
    rows = (f"{clock(s)},900, 1300, {300 + at},2400,15\n" for at, s in enumerate(times))
    return head + first + "".join(rows)


def jpi():
    rows = (
        f"{at},3/1/2024,{clock(6 * at)},1300,310,1350,320,70,2400,9.5,NA,[\n" for at in range(9)
    )
    return (
        "INDEX,DATE,TIME,LE1,LC1,RE1,RC1,OAT,LRPM,RFF,SPD,MARK\n"
        "Left Engine - Tach Start = 1.0,Tach End = 2.0,Tach Duration = 1.0\n" + "".join(rows)
    )


def airdata():
    rows = (f"{at * 500},2024-03-01 {clock(at // 2)},{at},9,2,15.1,P-GPS\n" for at in range(1, 20))
    return (
        "time(millisecond),datetime(utc),height_above_takeoff(meters),altitude(meters),speed(m/s),"
        "voltage(v),flycState\n0,1970-01-01 00:00:00,0,9,2,15.1,P-GPS\n" + "".join(rows)
    )


def betaflight(first_us=400_000_000):
    head = '"Product","Blackbox flight data recorder"\n"firmwareVersion","4.5.1"\n'
    head += '"motorOutput","48,2047"\n' + "".join(f'"key{at}",{at}\n' for at in range(250))
    head += '"loopIteration","time","gyroADC[0]","gyroADC[1]","vbatLatest",'
    head += '"motor[0]","motor[1]","motor[2]","motor[3]"\n'
    times = (first_us + 1000 * np.arange(101)) % 2**32
    return head + "".join(f"{at},{us},5,7,1650,1,2,3,4\n" for at, us in enumerate(times))


def ntsb():
    return (
        "Time zone: none\nDATA\nTime,WOW-1,Airspeed Comp,Flaps\n(sec),(),(kts),()\n"
        ',"%N(0.0:0.0=""GROUND"",1.0:1.0=""AIR"")",NUMBER,"%N(0.0:0.0=""UP"",2.0:2.0=""FULL"")"\n'
        "1000,GROUND,60,FULL\n1000.5,,70,\n1001,AIR,80,UP\n"
    )


def g5(short="UTC Date,UTC Time,IAS\n", day="2024-03-01"):
    head = '#info,log_version="1.00"\n'
    head += "UTC Date (yyyy-mm-dd),UTC Time (hh:mm:ss),Indicated Airspeed (mph)\n"
    return head + short + "".join(f"{day},{clock(s)},115.078\n" for s in range(5))


def test_each_dynon_session_is_a_recording_with_its_own_date(read):
    recordings = read(dynon(), timezone="Asia/Tokyo")
    starts = [START + dt.timedelta(seconds=seconds) for seconds in (0, 100, 7200)]
    assert [r.start for r in recordings] == [*starts, None]
    assert [len(r.channels["airspeed_kt"].values) for r in recordings] == [40, 60, 40, 30]
    assert first_values(recordings[0].channels)["OIL TEMP 2 (deg C)"] == 90.5
    engine = first_values(engine_readings(recordings[0]))
    assert engine == pytest.approx({"oil_temperature": 194, "rpm": 2400, "cht_1": 392})


def test_an_avidyne_log_is_dated_by_its_title(read):
    (recording,) = read(avidyne(first="09:59:54,-16000,0,0,0,-40\n"), timezone="Europe/Oslo")
    assert recording.start == START - dt.timedelta(hours=1)
    assert recording.channels["altitude_ft"].values.tolist() == [900] * 10
    found = find_engine_channels(recording.channels, recording.units)
    assert is_piston(found)
    assert not any(channel.is_unit_assumed for channel in found)


def test_an_avidyne_log_runs_past_midnight(read):
    (recording,) = read(avidyne("3/2/24 0:00:01", range(50_394, 50_454, 6)))
    assert (recording.start, recording.duration_s) == (dt.datetime(2024, 3, 1, 23, 59, 54), 54)


@pytest.mark.parametrize("back_s", [18, 84, 500])
def test_a_recorders_clock_that_steps_back_keeps_the_order(read, back_s):
    times = [6 * at - back_s * (at > 3) for at in range(30)]
    (recording,) = read(avidyne(times=times))
    assert recording.channels["C1"].values.tolist() == list(range(300, 330))
    assert recording.channels["C1"].times_s.tolist() == list(range(0, 180, 6))


def test_a_jpi_twin(read):
    (recording,) = read(jpi())
    assert (recording.start, recording.duration_s) == (START, 48)
    assert first_values(engine_readings(recording)) == pytest.approx(
        {
            "egt_1": 1300, "cht_1": 310, "engine_2_egt_1": 1350, "engine_2_cht_1": 320,
            "air_temperature": 21.11, "rpm": 2400, "engine_2_fuel_flow": 9.5,
        },
        abs=0.01,
    )  # fmt: skip
    assert read(jpi(), date_order="day_first")[0].start.month == 1


def test_an_older_jpi_export_gives_its_date_and_scales_above_the_rows(read):
    (recording,) = read(
        '"Flight #5 3/1/24 10:00:00"\n"Eng Deg C  OAT Deg F  F/F GPH"\n"TIME","E1","C1","FF"\n'
        '"10:00:00",700,200,9\n"10:00:06",700,200,9\n'
    )
    assert recording.start == START
    assert first_values(engine_readings(recording))["cht_1"] == 392


def test_an_airdata_export(read):
    (recording,) = read(airdata())
    assert (recording.start, recording.duration_s) == (START, 9.5)
    assert recording.airframe.aircraft_class == "multicopter"
    assert recording.resample("height_ft", [5]) == pytest.approx([10 / 0.3048])
    found = first_values(recording.channels)
    assert (found["ground_speed_kt"], found["battery_v"]) == pytest.approx((3.888, 15.1), abs=1e-3)


@pytest.mark.parametrize("first_us", [400_000_000, 2**32 - 50_000], ids=["plain", "wrapping"])
def test_a_betaflight_export(read, first_us):
    (recording,) = read(betaflight(first_us))
    assert (recording.start, recording.duration_s) == (None, 0.1)
    found = first_values(recording.channels)
    names = ("roll_rate_dps", "pitch_rate_dps", "battery_v", "motor_4")
    assert [found[name] for name in names] == pytest.approx([5, -7, 16.5, 4])
    assert recording.airframe.motor_range == (48, 2047)
    assert recording.airframe.motors[0].position == "rear right"


def test_a_raw_blackbox_log_says_how_to_export_it(read):
    with pytest.raises(InputError, match="export it as CSV"):
        read(b"H Product:Blackbox flight data recorder\nH Field I name:loopIteration,time\nI\0\1")


def test_blackbox_decode_states_its_units(read):
    (recording,) = read(
        "loopIteration, time (us), vbatLatest (V), gyroADC[0] (rad/s), stateFlags (flags)\n"
        "0, 55000000, 14.2, 1, SMALL_ANGLE\n1, 55000500, 14.1, 1, SMALL_ANGLE\n"
    )
    found = first_values(recording.channels)
    assert recording.duration_s == 0.0005
    assert (found["battery_v"], found["roll_rate_dps"]) == pytest.approx((14.2, 57.29578))


@pytest.mark.parametrize("content", [ntsb(), ntsb().replace("DATA\n", "")], ids=["whole", "cut"])
def test_an_ntsb_tables_words_are_read_by_its_third_row(read, content):
    (recording,) = read(content)
    assert {name: c.values.tolist() for name, c in recording.channels.items()} == {
        "on_ground": [1, 0], "airspeed_kt": [60, 70, 80], "Flaps": [2, 0],
    }  # fmt: skip


@pytest.mark.parametrize(
    "content",
    [g5(), g5(short=""), g5(day="2004-07-16")],
    ids=["plain", "long names only", "1,024 weeks early"],
)
@pytest.mark.parametrize("columns", [{}, {"UTC Date": "date", "UTC Time": "time"}], ids=str)
def test_a_g5_log(read, content, columns):
    (recording,) = read(content, columns=columns, timezone="Asia/Tokyo")
    assert recording.start == START
    assert recording.channels["airspeed_kt"].values == pytest.approx([100] * 5, abs=0.01)


@pytest.mark.parametrize(
    ("terrain", "radar", "height"),
    [((0, 100), (0, 7), [0, 7]), ((0, 100), ("", ""), None), ((3, 18), (0, 0), [3, 18])],
)
def test_a_garmins_height_is_the_one_that_can_show_a_lift_off(read, terrain, radar, height):
    rows = (f"2024-03-01,{clock(s)},60,{terrain[s]},{radar[s]}\n" for s in (0, 1))
    (recording,) = read("Lcl Date,Lcl Time,IAS,AGL,RALT\n" + "".join(rows))
    found = recording.channels.get("height_ft")
    assert (found and found.values.tolist()) == height


@pytest.mark.parametrize(
    ("name", "aircraft_class"),
    [("Cirrus SR22", "aeroplane"), ("Bell 407GX", "helicopter"), ("Test", None)],
)
def test_a_garmin_log_names_its_airframe(read, name, aircraft_class):
    (recording,) = read(samples.g1000([samples.g1000_row(0)]).replace("Test", name))
    assert (recording.airframe.name, recording.airframe.aircraft_class) == (name, aircraft_class)


@pytest.mark.parametrize(
    ("name", "unit", "common_name", "value"),
    [
        ("E1_CHT3", "", "cht_3", 100),
        ("E2 OilP", "psi", "engine_2_oil_pressure", 100),
        ("Oil Press (bar)", "", "oil_pressure", 1450.4),
        ("oil_temp_c", "", "oil_temperature", 212),
        ("CHT R TEMPERATURE (deg C)", "deg C", "cht_2", 212),
        ("Fuel Flow 1 (L/hr)", "L/hr", "fuel_flow", 26.4),
        ("E1 FFlow", "pph", "fuel_flow", 16.7),
        ("E1 FFlow", "kt", None, None),
        ("CHT1 deg C", "", "cht_1", 212),
        ("Oil Press (kg/cm²)", "", "oil_pressure", 1422.3),
        ("OAT_F", "", "air_temperature", 37.8),
        ("engine2OilPressure", "psi", "engine_2_oil_pressure", 100),
        ("OIL PRESSURE 2 (PSI)", "", None, None),
        ("C1", "", None, None),
    ],
)
def test_engine_channels_have_one_name_and_unit(name, unit, common_name, value):
    found = [(c.common_name, c.convert(100)) for c in find_engine_channels([name], {name: unit})]
    assert found == ([(common_name, pytest.approx(value, abs=0.1))] if common_name else [])


EXPORTS = (dynon, avidyne, jpi, airdata, betaflight, ntsb, g5)


@pytest.mark.parametrize("write", EXPORTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_saved_again_on_windows_reads_the_same(read, write, encoding):
    def summary(content):
        return [(r.start, r.duration_s, first_values(r.channels)) for r in read(content)]

    assert summary(write().replace("\n", "\r\n").encode(encoding)) == summary(write())


@pytest.mark.parametrize("write", EXPORTS)
def test_a_damaged_export_gives_recordings_or_a_reason(read, write):
    content, generator = write().encode(), np.random.default_rng(0)
    outcomes = []
    for trial in range(30):
        damaged = np.frombuffer(content, np.uint8).copy()
        damaged[generator.integers(len(content), size=2)] = generator.integers(1, 128, size=2)
        end = generator.integers(len(content)) if trial % 2 else None
        try:
            outcomes.append(bool(read(damaged[:end].tobytes())))
        except InputError:
            outcomes.append(False)
    assert sum(outcomes) >= 8
