import pandas as pd
import pytest

HEADER = "aircraft,timestamp,component,indicator,value,hours\n"


def export(totals, first_day=1, header=HEADER):
    rows = [
        f"A1,2026-03-{day:02d} 10:00,gear,rms,1.{day},{total}\n"
        for day, total in enumerate(totals, first_day)
    ]
    return header + "".join(rows)


def flown(bench):
    return bench.rows("SELECT sum(hours) FROM flying_hours")[0][0]


@pytest.mark.parametrize(
    ("totals", "hours"),
    [
        (["1200.0", "1202.5", "1206", "1210"], 10),
        (["1200:00", "1202:30", "", "1210:15"], 10.25),
        (["1200", "1202", "12040", "1206", "1208"], 8),  # a slipped digit
        (["1200", "1202", "0", "1206", "1208"], 8),
        (["1200", "1200", "1200"], None),
        (["1.5", "1.2", "2.0", "1.1", "1.9", "1.4"], None),  # each flight's own length
    ],
)
def test_totals_give_the_hours_flown(bench, totals, hours):
    bench.write("indicators/a.csv", export(totals))
    bench.ingest()
    assert flown(bench) == (None if hours is None else pytest.approx(hours))
    (notes,) = bench.rows("SELECT notes FROM files")[0]
    assert ("not the airframe's total" in (notes or "")) == (totals[0] == "1.5")


def test_a_changed_meter_is_not_flying(bench):
    bench.write("indicators/a.csv", export([1200, 1202, 1204, 1206, 0, 2, 4, 6]))
    bench.ingest()
    assert 8 <= flown(bench) <= 14


def test_hours_in_a_wide_table_are_no_indicator(bench):
    frame = pd.DataFrame(
        {"aircraft": "A1", "timestamp": pd.date_range("2026-03-01", periods=3), "component": "gear"}
    )
    bench.write("indicators/a.csv", frame.assign(rms=0.5, **{"Airframe Hours": [10, 12, 15]}))
    bench.ingest()
    assert bench.rows("SELECT DISTINCT indicator FROM indicators") == [("rms",)]
    assert flown(bench) == 5


def test_a_row_loads_without_its_unreadable_hours(bench):
    bench.write("indicators/a.csv", export(["10:00", "soon", "-3", "16:00"]))
    bench.ingest()
    assert bench.rows("SELECT count(*) FROM indicators") == [(4,)]
    assert bench.rows("SELECT line, column_name FROM rejected_cells ORDER BY line") == [
        (3, "hours"),
        (4, "hours"),
    ]
    assert flown(bench) == 6


def test_hours_are_corrected_withdrawn_and_restored_with_their_rows(bench):
    bench.write("indicators/a.csv", export([100, 102, 104]))
    bench.write("indicators/b.csv", export([106, 109], first_day=4))
    bench.ingest()
    bench.write("indicators/b.csv", export([106, 108], first_day=4))
    bench.ingest()
    assert flown(bench) == 8
    assert bench.command("withdraw", "indicators/b.csv").returncode == 0
    assert flown(bench) == 4
    assert bench.command("removed", "restore", "1").returncode == 0
    assert flown(bench) == 8
