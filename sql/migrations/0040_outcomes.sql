ALTER TABLE store.alert_decisions ADD COLUMN outcome VARCHAR;
ALTER TABLE store.alert_decisions ADD COLUMN data_until TIMESTAMP;

-- The maintenance in decisions.sqlite that was in force for the last run.
CREATE TABLE store.desk_maintenance (
    id INTEGER NOT NULL,
    alert_id INTEGER NOT NULL,
    outcome VARCHAR,
    aircraft VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    component VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    serial VARCHAR,
    note VARCHAR,
    -- Another record of a fault on one of these parts, between these times, is of the same fault.
    same_parts VARCHAR NOT NULL,
    same_from TIMESTAMP NOT NULL,
    same_until TIMESTAMP NOT NULL
);
