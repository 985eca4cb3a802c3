-- A row stands for count acquisitions, interval_s apart. path is the raw file's, within the inbox.
CREATE TABLE store.vibration_manifest (
    file_id INTEGER NOT NULL,
    line INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    operation VARCHAR,
    timestamp TIMESTAMP NOT NULL,
    gearbox VARCHAR,
    serial VARCHAR,
    path VARCHAR NOT NULL,
    part VARCHAR,
    record INTEGER,
    count INTEGER,
    interval_s DOUBLE,
    sample_rate_hz DOUBLE,
    speed_rpm DOUBLE
);

-- Raw samples stay in their files. This is where each file was when it was loaded.
CREATE TABLE store.vibration_files (file_id INTEGER NOT NULL, location VARCHAR NOT NULL);

-- What is kept of an acquisition, which outlives its raw file. source says which samples it is
-- from, and digest covers all that decided the result.
CREATE TABLE store.vibration_measurements (
    source VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    file_id INTEGER NOT NULL,
    run_id VARCHAR NOT NULL,
    summary VARCHAR NOT NULL,
    details VARCHAR NOT NULL,
    spectra BLOB NOT NULL
);

-- Attempts that would fail again, so that a damaged file is not read every night.
CREATE TABLE store.vibration_refusals (source VARCHAR NOT NULL, digest VARCHAR NOT NULL, reason VARCHAR NOT NULL);

-- What the indicators of each acquisition were made from, so that only changes are stored again.
CREATE TABLE store.vibration_published (
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    digest VARCHAR NOT NULL
);

CREATE TABLE store.vibration_acquisitions (
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    gearbox VARCHAR,
    file VARCHAR NOT NULL,
    record INTEGER,
    status VARCHAR NOT NULL,
    reason VARCHAR,
    seconds DOUBLE,
    speed_rpm DOUBLE,
    speed_source VARCHAR,
    model VARCHAR,
    measured_run_id VARCHAR,
    run_id VARCHAR NOT NULL
);

CREATE TABLE store.vibration_faults (
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    gearbox VARCHAR NOT NULL,
    channel VARCHAR NOT NULL,
    fault VARCHAR NOT NULL,
    detail VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);

CREATE TABLE store.gearbox_baselines (
    type VARCHAR NOT NULL,
    gearbox VARCHAR NOT NULL,
    shaft VARCHAR NOT NULL,
    sensors VARCHAR NOT NULL,
    var_order INTEGER NOT NULL,
    acquisitions INTEGER NOT NULL,
    left_out INTEGER NOT NULL,
    learned_until TIMESTAMP NOT NULL,
    model VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL
);
