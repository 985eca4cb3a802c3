-- Each recording's scan, as JSON, under a key of its samples and its rules.
CREATE TABLE store.event_scans (scan_key VARCHAR NOT NULL, scan VARCHAR NOT NULL);

CREATE TABLE store.event_flights (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    airborne_hours DOUBLE,
    running_hours DOUBLE,
    takeoffs INTEGER,
    checked VARCHAR[] NOT NULL
);

CREATE TABLE store.events (
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    level VARCHAR NOT NULL,
    start_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    worst_value DOUBLE NOT NULL,
    "limit" DOUBLE NOT NULL,
    unit VARCHAR,
    kind VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    part VARCHAR,
    timestamp TIMESTAMP
);

CREATE TABLE store.events_unchecked (
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    event VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    reason VARCHAR NOT NULL
);

CREATE TABLE store.flight_figures (
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    figure VARCHAR NOT NULL,
    value DOUBLE NOT NULL,
    unit VARCHAR
);

-- The acquisitions whose indicators and flight state were made from a recording's figures.
CREATE TABLE store.figures_published (
    digest VARCHAR NOT NULL,
    source_file_id INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL
);
