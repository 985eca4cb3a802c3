"""Names, units and layouts of further recorders, simulated from their descriptions."""

import datetime as dt

import numpy as np
import pytest

from rotorwatch.core.airframe import motor_channels
from rotorwatch.core.channel_table import meaning_of
from rotorwatch.core.engine_channels import engine_readings
from tests.recordings.autopilots import EPOCH_S, dataflash_lines, ulog_of
from tests.recordings.samples import START
from tests.recordings.test_exports import clock, first_values, g5


@pytest.mark.parametrize(
    ("name", "quantity", "engine", "of_212"),
    [
        ("TOT_degF", "turbine_temperature", 0, 100),
        ("TOT F", "turbine_temperature", 0, 100),
        ("TOT (degrees F)", "turbine_temperature", 0, 100),
        ("Eng (2) TOT (K)", "turbine_temperature", 2, -61.15),
        ("MGB_Oil_Temp_F", "gearbox_oil_temperature", 0, 100),
        ("2_Torque", "torque", 2, 212),
        ("Torque 1(%)", "torque", 1, 212),
        ("Nr1", "rotor_speed", 0, 212),
        ("bus1volts", "bus_voltage", 0, 212),
    ],
)
def test_a_name_gives_its_quantity_engine_and_unit(name, quantity, engine, of_212):
    found = meaning_of(name)
    scale, offset = found.conversion
    assert (found.quantity, found.engine) == (quantity, engine)
    assert 212 * scale + offset == pytest.approx(of_212)


@pytest.mark.parametrize("name", ["Sats", "Total", "Torque Limit", "volt2", "Roll Rate", "EGT-D"])
def test_a_name_that_only_begins_alike_means_nothing(name):
    assert meaning_of(name) is None


def test_a_g5s_plus_minus_is_negative(read):
    (recording,) = read(g5().replace("115.078", "+-11.5078"))
    assert recording.channels["airspeed_kt"].values == pytest.approx([-10] * 5, abs=0.01)


def test_a_cgr_30p_is_dated_in_utc_and_states_its_units(read):
    rows = "".join(f"{clock(3600 + at // 3)},0,0,2400,37.85,400,4,1:10\n" for at in range(9))
    (recording,) = read(
        "Electronics International Inc\nCGR-30P Flight Data Recording\n"
        "Local Time: 2024/03/01 11:00:00 \nZulu Time.: 2024/03/01 10:00:00 \n\n"
        "TIME,RPMLEFT;RPM,RPMRIGHT;RPM,RPM;***,FLOW;LPH,EGT1;*C,OIL P;BAR,TIME;H:M\n" + rows,
        timezone="Asia/Tokyo",
    )
    assert recording.start == START
    assert first_values(engine_readings(recording)) == pytest.approx(
        {"rpm": 2400, "fuel_flow": 10, "egt_1": 752, "oil_pressure": 58.015}, rel=1e-3
    )


def test_a_cgr_30p_saved_again_with_semicolons(read):
    (recording,) = read(
        "Electronics International Inc\nLocal Time: 2024/03/01 10:00:00\n"
        '"RPM;***";"OIL P;PSI";TIME\n2400;60,5;10:00:00\n2400;60,5;10:00:01\n'
    )
    assert recording.start == START
    assert first_values(engine_readings(recording)) == {"rpm": 2400, "oil_pressure": 60.5}


def test_litchis_local_time_is_not_taken_for_utc(read):
    head = "datetime(local),time(millisecond),datetime(utc),isflying\n"
    rows = (f"2024-03-01 12:00:0{at},{at}000,2024-03-01 {clock(at)},1\n" for at in range(5))
    assert read(head + "".join(rows))[0].start == START


def test_a_garmin_axis_log(read):
    (recording,) = read(
        '#airframe_info, Product="AXIS"\n#yyyy-mm-dd,hh:mm:ss,+/-hh:mm,knots,rotations per minute\n'
        "localDate,localTime,utcOffset,indicatedAirspeed,engine1RevolutionsPerMinute\n"
        "2024-03-01,05:00:00,-05:00,80,2400\n2024-03-01,05:00:01,-05:00,81,2400\n"
    )
    assert (recording.start, recording.channels["airspeed_kt"].values[0]) == (START, 80)
    assert first_values(engine_readings(recording)) == {"rpm": 2400}


def test_a_litchi_export(read):
    rows = (f"{at},{at * 500},2024-03-01 {clock(at // 2)},{int(at > 1)},-330\n" for at in range(9))
    head = "altitude(m),time(millisecond),datetime(utc),isflying,Rc_rudder\n"
    (recording,) = read(head + "".join(rows))
    assert (recording.start, recording.airframe.aircraft_class) == (START, "multicopter")
    assert recording.resample("height_ft", [1]) == pytest.approx([2 / 0.3048])
    assert recording.resample("on_ground", [0, 2]).tolist() == [1, 0]
    assert recording.channels["stick_yaw_pct"].values[0] == -50


def test_relative_and_unix_time(read):
    rows = "".join(f"{at / 2},{EPOCH_S + at // 2:.0f},100\n" for at in range(9))
    (recording,) = read("Relative Time,UNIX Time,Nr\n" + rows)
    assert (recording.start, recording.duration_s) == (START, 4)


@pytest.mark.parametrize(("lowest", "limits"), [(158, (48, 2047)), (1070, (1000, 2000))])
def test_blackbox_decode_gives_no_range_but_its_outputs_show_it(read, lowest, limits):
    head = "loopIteration, time (us), motor[0], motor[1], motor[2], motor[3]\n"
    (recording,) = read(
        head + f"0, 1000, {lowest}, 1200, 1200, 1200\n1, 2000, 1300, 1300, 1300, 1300\n"
    )
    assert recording.airframe.motor_range == limits


@pytest.mark.parametrize("scale", [1, 100])
def test_ardupilots_rates_take_their_scale_from_the_gyros(read, scale):
    formats = {"RATE": "TimeUS,R,RDes", "IMU": "TimeUS,GyrX", "MOTB": "TimeUS,ThLimit"}
    rows = [("MOTB", 0, 1)]
    for at in range(20):
        rows += [("RATE", at * 1e5, at * scale, 20 * scale), ("IMU", at * 1e5, np.radians(at))]
    (recording,) = read(dataflash_lines(formats, rows))
    assert recording.channels["desired_roll_rate_dps"].values.max() == pytest.approx(20)


@pytest.mark.parametrize(("multiplier", "expected"), [("0", 1968.5), ("B", 19.685)])
def test_a_unit_that_ardupilot_declares_outranks_the_usual_one(read, multiplier, expected):
    declared = (
        "FMT, 90, 0, FMTU, QBNN, TimeUS,FmtType,UnitIds,MultIds\n"
        "FMT, 91, 0, UNIT, QbZ, TimeUS,Id,Label\nFMT, 92, 0, MULT, Qbd, TimeUS,Id,Mult\n"
        f"UNIT, 0, 110, m/s\nMULT, 0, 48, 1\nMULT, 0, 66, 0.01\nFMTU, 0, 1, -n, -{multiplier}\n"
    )
    rows = [("CTUN", at * 1e5, 10) for at in range(5)]
    (recording,) = read(dataflash_lines({"CTUN": "TimeUS,CRt"}, rows) + declared)
    assert recording.channels["vertical_speed_fpm"].values[0] == pytest.approx(expected, rel=1e-4)


def test_a_gimbals_outputs_are_no_motors_and_a_tricopters_rear_motor_is_the_fourth(read):
    formats = {"RCOU": "TimeUS," + ",".join(f"C{n}" for n in range(1, 7))}
    rows = [("RCOU", at * 1e5, *[1100 + 20 * at] * 4, *[1500 + at % 2] * 2) for at in range(20)]
    (quad,) = read(dataflash_lines(formats, rows, {"FRAME": 1}, "ArduCopter V3.4"))
    assert quad.airframe.name == "Quad X"
    (tri,) = read(dataflash_lines(formats, rows, {"FRAME_CLASS": 7}))
    assert motor_channels(tri.channels) == [m.channel for m in tri.airframe.motors]
    assert (tri.airframe.motors[-1].number, tri.airframe.motors[-1].position) == (4, "rear")


def test_px4_motors_on_dshot_and_the_auxiliary_outputs(read):
    parameters = {"MAV_TYPE": 2, "PWM_AUX_TIM0": -3}
    parameters |= {f"PWM_AUX_FUNC{n}": 105 - n for n in range(1, 5)}
    rows = [(100 + t, {"output": [100.0 * n + t for n in range(1, 5)]}) for t in (0, 1)]
    (recording,) = read(ulog_of({"actuator_outputs": rows}, parameters))
    assert recording.airframe.motor_range == (0, 1999)
    assert recording.channels["motor_1"].values[0] == 400


def test_a_new_px4s_clock_and_its_clipping_flags(read):
    rows = [(100 + t, {"time_utc_usec": (EPOCH_S + t) * 1e6}) for t in range(3)]
    flags = [(100 + t, {"accelerometer_clipping": float(flag)}) for t, flag in enumerate((4, 0, 7))]
    (recording,) = read(ulog_of({"sensor_gnss": rows, "sensor_combined": flags}))
    assert abs(recording.start - START) < dt.timedelta(
        seconds=200
    )  # the sample's are 32-bit floats
    assert recording.channels["clipping_count"].values.tolist() == [1, 1, 2]
