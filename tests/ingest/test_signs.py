"""``Accel -X`` is not ``Accel X``, wherever a name is matched."""

import pytest

from rotorwatch.core import names
from rotorwatch.core.clock import END_OF_TIME
from rotorwatch.core.errors import InputError
from rotorwatch.core.names import AIRCRAFT, find_channel, parameter_name, spelling_key
from rotorwatch.readers.vibration import read_raw
from rotorwatch.warehouse.reading import open_published
from rotorwatch.warehouse.recordings import list_flights
from tests.ingest.exports import EVENTS, load

LONG = "aircraft,timestamp,component,indicator,value\n"
BOTH = LONG + "A,2024-03-01 10:00,Accel -X,rms,6.5\nA,2024-03-01 10:00,Accel X,rms,7.5\n"
VALUES = "SELECT component, value FROM indicators ORDER BY ALL"
LIMITS = "component,indicator,limit\nAccel -X,rms,6\n"


@pytest.mark.parametrize("key", [spelling_key, names.name_key, parameter_name])
def test_a_minus_sign_counts_and_a_hyphen_or_dash_does_not(key):
    negative = ("Accel -X", "accel_-x", "ACCEL \N{MINUS SIGN}X")
    plain = ("Accel X", "Accel-X", "Accel - X", "accel_x")
    assert [len(set(map(key, group))) for group in (negative, plain, negative + plain)] == [1, 1, 2]
    for signed in ("-X accel", "Accel (-X)", "Accel X-", "X- accel"):
        assert key(signed) != key(signed.replace("-", ""))


def test_a_registration_has_no_sign():
    assert len({spelling_key(name, AIRCRAFT) for name in ("G -ABCD", "G- ABCD", "GABCD")}) == 1


def test_each_raw_channel_is_found_by_its_own_name(tmp_path):
    wanted = ("Bearing 1.1", "Bearing 11", "Accel +X", "Accel -X")
    header = ",".join(f"{name} (g)" for name in wanted)
    (path := tmp_path / "axes.csv").write_text(f"{header},top,top\n" + "1.1,11,5,-5,1,2\n" * 3)
    raw = read_raw(path)
    found = raw.channels({name: name.lower() for name in wanted})
    assert [samples[0] for samples in found.values()] == [1.1, 11, 5, -5]
    for name in ("Accel X", "Accel-X"):
        with pytest.raises(InputError, match=r"could be Accel \+X \(g\) and Accel -X \(g\)"):
            raw.channels({"a": name})
    with pytest.raises(InputError, match="several channels are called 'top'"):
        raw.channels({"a": "top"})


def test_a_lone_channel_of_the_other_sign_is_not_taken():
    assert find_channel("Accel X", ["Accel -X"]) is find_channel("Accel -X", ["Accel X"]) is None
    assert find_channel("accel x", ["Accel +X [m/s^2]"]) == "Accel +X [m/s^2]"


def test_components_parameters_and_recorded_channels_keep_their_signs(bench):
    bench.write(
        "fleet.toml",
        '[types.t]\nchannels = { "accel_-x" = "aft" }\nrotors.channels = ["gyro -z", "gyro_y"]\n',
    )
    load(
        bench,
        indicators__a=BOTH,
        flight_state__s="aircraft,timestamp,accel +X,accel -X\nA,2024-03-01 10:00,1.5,2.5\n",
        flights__A__f="time_s,Accel X,Accel -X,Gyro -Z,Gyro Z,Gyro -Y\n0,1,2,3,4,5\n1,1,2,3,4,5\n",
    )
    assert bench.rows(VALUES) == [("Accel -X", 6.5), ("Accel X", 7.5)]
    state = dict(bench.rows("SELECT parameter, value FROM flight_state"))
    assert state == {"accel_x": 1.5, "accel_minus_x": 2.5}
    assert bench.rows("SELECT maximum FROM recording_channels WHERE channel = 'aft'") == [(2,)]
    with open_published(bench.workspace) as warehouse:
        (flight,) = list_flights(warehouse, END_OF_TIME)
    ids = dict(zip(flight.channels, flight.channel_ids, strict=True))
    assert (ids["gyro -z"], "gyro_y" in ids) == (ids["Gyro -Z"], False)


def test_a_record_that_could_be_about_either_is_rejected(bench):
    records = "A,2024-03-02,Accel-X,replacement\nA,2024-03-03,accel -x,inspection\n"
    load(bench, indicators__a=BOTH, maintenance__m=EVENTS + records)
    assert bench.rows("SELECT component FROM maintenance") == [("Accel -X",)]
    assert bench.rows("SELECT line, reason FROM rejected_rows") == [
        (2, "component 'Accel-X' could be 'Accel X' or 'accel -x'; write it as one of them")
    ]


def test_names_that_an_earlier_release_joined_are_parted_and_alerts_stay(bench, monkeypatch):
    bench.write("indicators/a.csv", BOTH)
    bench.write("indicators/gone.csv", LONG + "A,2024-02-01 10:00,Accel X,rms,1\n")
    bench.write("limits/l.csv", LIMITS.replace("limit\n", "limit,level\n").replace("6", "6,red"))
    with monkeypatch.context() as earlier:
        earlier.setattr(names, "spelling_key", lambda name, kind: spelling_key(name, AIRCRAFT))
        bench.ingest()
        bench.analyse("thresholds", is_reported=True)
    alerts = "SELECT id, subject, state FROM alerts"
    assert bench.rows(VALUES) == [("Accel -X", 1), ("Accel -X", 7.5)]
    assert bench.rows(alerts) == [(1, "Accel -X", "open")]
    (bench.inbox / "indicators/gone.csv").unlink()
    bench.ingest()
    bench.analyse("thresholds", is_reported=True)
    assert bench.rows(VALUES) == [("Accel -X", 6.5), ("Accel X", 1), ("Accel X", 7.5)]
    assert bench.rows(alerts) == [(1, "Accel -X", "open")]
