-- A loaded version that is_earlier has a successor at its path, and holds what that does not cover.
-- One that is_withdrawn has the status replaced.
ALTER TABLE store.files ADD COLUMN is_earlier BOOLEAN DEFAULT false;
ALTER TABLE store.files ADD COLUMN is_withdrawn BOOLEAN DEFAULT false;

-- Rows that left the warehouse. reason is corrected, removed, withdrawn or joined.
CREATE TABLE store.removals (
    removal_id INTEGER NOT NULL,
    run_id VARCHAR NOT NULL,
    removed_at TIMESTAMP NOT NULL,
    path VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    records BIGINT NOT NULL,
    restored_at TIMESTAMP
);
-- The rows themselves, as Parquet, which still loads when their table has gained columns.
CREATE TABLE store.removed_batches (
    removal_id INTEGER NOT NULL,
    file_id INTEGER NOT NULL,
    table_name VARCHAR NOT NULL,
    content BLOB NOT NULL
);
CREATE TABLE store.removed_records (
    removal_id INTEGER NOT NULL,
    line INTEGER,
    aircraft VARCHAR,
    timestamp TIMESTAMP,
    record VARCHAR NOT NULL
);

-- Every spelling of an aircraft or a component that has been seen, and the name that it stands for.
CREATE TABLE store.spellings (
    position INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    spelling VARCHAR NOT NULL,
    source INTEGER NOT NULL,
    key VARCHAR NOT NULL,
    name VARCHAR NOT NULL,
    named_at TIMESTAMP NOT NULL
);
-- The settings that the stored names and operations follow.
CREATE TABLE store.naming (rules VARCHAR NOT NULL, operation_gap_s DOUBLE NOT NULL, flight_gap_s DOUBLE NOT NULL);

-- As the file has it, where that is not the stored name, so that names can be parted again.
ALTER TABLE store.indicator_values ADD COLUMN written_aircraft VARCHAR;
ALTER TABLE store.indicator_values ADD COLUMN written_component VARCHAR;
ALTER TABLE store.state_samples ADD COLUMN written_aircraft VARCHAR;
ALTER TABLE store.recordings ADD COLUMN written_aircraft VARCHAR;
ALTER TABLE store.vibration_manifest ADD COLUMN written_aircraft VARCHAR;

-- Where operation, which is as the file has it, repeats or is empty.
ALTER TABLE store.acquisitions ADD COLUMN distinct_operation VARCHAR;

-- What fleet.toml declares that maintenance on a component reaches.
CREATE TABLE store.event_reach (aircraft VARCHAR NOT NULL, component VARCHAR NOT NULL, part VARCHAR NOT NULL);
