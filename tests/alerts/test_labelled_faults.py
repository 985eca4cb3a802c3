import duckdb

from rotorwatch.warehouse.connection import named_sql

TABLES = """
CREATE SCHEMA store;
CREATE TABLE store.current_recordings AS SELECT 'A1' AS aircraft, 'F1' AS flight, 0 AS timestamp;
CREATE TABLE store.subject_labels AS SELECT 'A1' AS aircraft, 'F1' AS flight, * FROM (
    VALUES ('takeoff', 'rolling'), ('takeoff trim', 'jammed'), ('rotors', 'healthy')
) AS given (subject, label);
"""


def test_a_kind_of_takeoff_is_no_fault_though_a_system_may_be_named_after_takeoffs():
    with duckdb.connect() as connection:
        connection.execute(TABLES)
        found = connection.execute(named_sql("alerts.labelled_faults")).fetchall()
    assert found == [("A1", "takeoff trim", 0)]
