CREATE TABLE store.recordings (
    file_id INTEGER NOT NULL,
    recording_id INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    -- As the file gives it. recording_names has the name that is unique for the aircraft.
    given_flight VARCHAR NOT NULL,
    has_flight_column BOOLEAN NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    is_dated BOOLEAN NOT NULL,
    duration_s DOUBLE NOT NULL,
    format VARCHAR NOT NULL,
    digest VARCHAR NOT NULL
);

-- One row for each recording: its final name, or the recording that it is another export of.
CREATE TABLE store.recording_names (recording_id INTEGER NOT NULL, flight VARCHAR, copy_of INTEGER);

CREATE TABLE store.recording_channels (
    file_id INTEGER NOT NULL,
    recording_id INTEGER NOT NULL,
    channel_id BIGINT NOT NULL,
    channel VARCHAR NOT NULL,
    unit VARCHAR,
    source VARCHAR NOT NULL,
    source_unit VARCHAR,
    samples BIGINT NOT NULL,
    rate_hz DOUBLE,
    minimum DOUBLE NOT NULL,
    maximum DOUBLE NOT NULL
);

-- Written in order of channel and time, so that reading one channel skips all the others.
CREATE TABLE store.recording_samples (
    file_id INTEGER NOT NULL,
    channel_id BIGINT NOT NULL,
    time_s DOUBLE NOT NULL,
    value DOUBLE NOT NULL
);

-- The day given to a file that has no clock. It outlives the file's rows, so a rereading keeps it.
CREATE TABLE store.recording_days (sha256 VARCHAR NOT NULL, day TIMESTAMP NOT NULL);
