-- What each acquisition, taken alone, says of each part. strength is a multiple of the limit.
CREATE TABLE store.vibration_verdicts (
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    component VARCHAR NOT NULL,
    verdict VARCHAR NOT NULL,
    defect VARCHAR,
    strength DOUBLE,
    sensor VARCHAR,
    detail VARCHAR,
    run_id VARCHAR NOT NULL
);
