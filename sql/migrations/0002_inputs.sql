CREATE SEQUENCE store.file_ids;

-- One row for each version of a file. Where files overlap, the higher file_id wins.
CREATE TABLE store.files (
    file_id INTEGER NOT NULL,
    path VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    sha256 VARCHAR,
    signature VARCHAR,
    reading_digest VARCHAR,
    status VARCHAR NOT NULL,
    rows_read BIGINT NOT NULL,
    rows_loaded BIGINT NOT NULL,
    rows_rejected BIGINT NOT NULL,
    reason VARCHAR,
    notes VARCHAR[] NOT NULL,
    aircraft VARCHAR[] NOT NULL,
    is_unterminated BOOLEAN NOT NULL,
    is_in_inbox BOOLEAN NOT NULL,
    run_id VARCHAR NOT NULL,
    replaced_by_run_id VARCHAR,
    CHECK (rows_read = rows_loaded + rows_rejected)
);

-- A whole row when column_name is null; else one cell of a row that was otherwise loaded.
CREATE TABLE store.rejections (
    file_id INTEGER NOT NULL,
    part VARCHAR,
    line BIGINT NOT NULL,
    column_name VARCHAR,
    reason VARCHAR NOT NULL
);

CREATE TABLE store.checks (
    file_id INTEGER NOT NULL,
    suite VARCHAR NOT NULL,
    expectation VARCHAR NOT NULL,
    column_name VARCHAR,
    description VARCHAR NOT NULL,
    severity VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL,
    unexpected_count BIGINT
);

CREATE TABLE store.fleet (types VARCHAR NOT NULL);

-- Values carry small integers in place of names, which makes them several times quicker to scan.
CREATE TABLE store.acquisitions (
    acquisition_id INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL
);
CREATE TABLE store.series (series_id INTEGER NOT NULL, component VARCHAR NOT NULL, indicator VARCHAR NOT NULL);
CREATE TABLE store.indicator_values (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    acquisition_id INTEGER NOT NULL,
    series_id INTEGER NOT NULL,
    value DOUBLE NOT NULL
);
CREATE TABLE store.serials (
    file_id INTEGER NOT NULL,
    acquisition_id INTEGER NOT NULL,
    component VARCHAR NOT NULL,
    serial VARCHAR NOT NULL
);
-- Values that a later file also gives. They are kept, in case that file is corrected.
CREATE TABLE store.indicator_overlaps (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    acquisition_id INTEGER NOT NULL,
    series_id INTEGER NOT NULL,
    value DOUBLE NOT NULL,
    kept_file_id INTEGER NOT NULL,
    kept_value DOUBLE NOT NULL
);

-- readings follows the order of that file's parameters.
CREATE TABLE store.state_parameters (file_id INTEGER NOT NULL, parameters VARCHAR[] NOT NULL);
CREATE TABLE store.state_samples (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    readings DOUBLE[] NOT NULL
);
CREATE TABLE store.state_overlaps (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    parameter VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    kept_file_id INTEGER NOT NULL,
    kept_value DOUBLE NOT NULL
);

CREATE TABLE store.maintenance (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    component VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    onset TIMESTAMP,
    serial VARCHAR,
    note VARCHAR
);
CREATE TABLE store.limits (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    type VARCHAR,
    component VARCHAR NOT NULL,
    indicator VARCHAR NOT NULL,
    "limit" DOUBLE NOT NULL
);
CREATE TABLE store.aircraft (file_id INTEGER NOT NULL, line INTEGER NOT NULL, aircraft VARCHAR NOT NULL, type VARCHAR NOT NULL);
CREATE TABLE store.labels (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    label VARCHAR NOT NULL
);

CREATE TABLE store.quality_flags (
    run_id VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    component VARCHAR,
    indicator VARCHAR,
    flag VARCHAR NOT NULL,
    first_seen TIMESTAMP,
    last_seen TIMESTAMP,
    is_current BOOLEAN NOT NULL,
    detail VARCHAR NOT NULL
);
