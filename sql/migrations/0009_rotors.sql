-- These three are keyed by a digest of recording and model, so a flight is scored once.
CREATE TABLE store.rotor_assessments (
    key VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    score DOUBLE,
    fault BOOLEAN,
    onset_s DOUBLE,
    detected_s DOUBLE,
    detected_by VARCHAR,
    is_sudden BOOLEAN NOT NULL,
    steady_s DOUBLE,
    identified VARCHAR,
    candidates VARCHAR,
    agreement DOUBLE,
    assessed_s DOUBLE NOT NULL,
    note VARCHAR
);

CREATE TABLE store.rotor_votes (
    key VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    answer VARCHAR NOT NULL,
    candidates VARCHAR,
    windows INTEGER NOT NULL,
    agreeing INTEGER NOT NULL
);

-- Multiples of each test's limit: the highest in each of a few hundred spans of the flight.
CREATE TABLE store.rotor_statistics (
    key VARCHAR NOT NULL,
    time_s DOUBLE NOT NULL,
    variance FLOAT,
    whiteness FLOAT,
    bias FLOAT,
    signature FLOAT,
    known_fault FLOAT
);

CREATE TABLE store.rotor_flights (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    position INTEGER NOT NULL,  -- in order of time within the type
    timestamp TIMESTAMP NOT NULL,
    is_dated BOOLEAN NOT NULL,
    label VARCHAR,
    model VARCHAR,
    key VARCHAR,
    why_no_model VARCHAR,
    is_learning BOOLEAN NOT NULL  -- there is no model only because no flight is labelled healthy
);

CREATE TABLE store.rotor_baselines (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    state VARCHAR NOT NULL,
    flights INTEGER NOT NULL,
    kind VARCHAR NOT NULL,
    channels VARCHAR NOT NULL,
    model_order INTEGER NOT NULL,
    parameters INTEGER NOT NULL,
    samples_per_parameter DOUBLE NOT NULL,
    bic DOUBLE NOT NULL,
    rss_over_sss DOUBLE NOT NULL,
    white_share DOUBLE
);

CREATE TABLE store.rotor_limits (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    test VARCHAR NOT NULL,
    nominal_limit DOUBLE NOT NULL,
    healthy_peak DOUBLE NOT NULL,
    alarm_limit DOUBLE NOT NULL
);
