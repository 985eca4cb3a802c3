"""Users' suites on recorder files."""

from tests.ingest.test_checks import add_suite, between
from tests.ingest.test_own_suites import rule
from tests.recordings import samples


def test_rules_on_a_ulog_see_no_padding_and_no_stacked_topics(bench):
    bench.write("flights/D1/a.ulg", samples.ulog())
    add_suite(
        bench,
        "flights.json",
        rule("column_values_to_not_be_null", column="roll_deg"),
        rule("column_values_to_not_be_null", column="timestamp"),
        rule("column_values_to_be_increasing", column="time_s"),
        rule("column_values_to_be_unique", column="time_s"),
        rule("column_values_to_be_of_type", column="aircraft", type_="str"),
        between("roll_rate_dps", max_value=1, row_condition="on_ground == 1"),
    )
    bench.ingest()
    assert bench.rows("SELECT status, rows_rejected FROM files") == [("loaded", 0)]
    # The roll rate is 29°/s throughout, and lift-off is at the 21st message.
    rejected = bench.rows("SELECT line, column_name FROM rejected_cells ORDER BY line")
    assert rejected == [(line, "roll_rate_dps") for line in range(1, 21)]


def test_a_condition_on_a_channel_that_no_rule_judges(bench):
    frame = samples.flight_frame(seconds=20, torque=90.0, gear=[0] * 18 + [1] * 2)
    bench.write("flights/H1/a.csv", frame)
    add_suite(bench, "flights.json", between("torque", max_value=80, row_condition="gear == 1"))
    bench.ingest()
    assert bench.rows("SELECT status FROM files") == [("loaded",)]
    assert bench.rows("SELECT line FROM rejected_cells ORDER BY line") == [(20,), (21,)]
