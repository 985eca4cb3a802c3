-- result is JSON of all that the back-test found. digest stands for what it depends on.
CREATE TABLE store.backtests (
    id INTEGER NOT NULL,
    settings VARCHAR NOT NULL,  -- JSON of those that differ from the ones in use
    faults INTEGER,
    faults_alerted INTEGER,
    false_alerts INTEGER,
    false_alerts_per_1000_operations DOUBLE,
    lead_operations DOUBLE,
    alerts_per_fault DOUBLE,
    undecided_alerts INTEGER,
    sound_operations BIGINT,
    iac DOUBLE,
    bar DOUBLE,
    planted INTEGER,
    planted_found INTEGER,
    faults_alerted_low DOUBLE,
    faults_alerted_high DOUBLE,
    false_alerts_low DOUBLE,
    false_alerts_high DOUBLE,
    undecided_alerts_low DOUBLE,
    undecided_alerts_high DOUBLE,
    lead_operations_low DOUBLE,
    lead_operations_high DOUBLE,
    iac_low DOUBLE,
    iac_high DOUBLE,
    bar_low DOUBLE,
    bar_high DOUBLE,
    planted_found_low DOUBLE,
    planted_found_high DOUBLE,
    rank INTEGER,
    in_use_id INTEGER NOT NULL,
    analyses VARCHAR[] NOT NULL,
    first_day DATE NOT NULL,
    last_day DATE NOT NULL,
    run_id VARCHAR NOT NULL,
    digest VARCHAR,
    result VARCHAR NOT NULL
);

CREATE TABLE store.backtest_alerts (
    backtest_id INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    level VARCHAR NOT NULL,
    raised_on DATE NOT NULL,
    red_on DATE,
    ended_on DATE,
    is_true BOOLEAN,
    ended VARCHAR,
    cause VARCHAR NOT NULL,
    analyses VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    position INTEGER NOT NULL,
    chart VARCHAR
);

-- An installed detector's verdicts on each operation, as lists in the order of the indicators.
CREATE TABLE store.detector_verdicts (
    method VARCHAR NOT NULL,
    place_id INTEGER NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    readings DOUBLE[] NOT NULL,
    thresholds DOUBLE[] NOT NULL,
    severities DOUBLE[] NOT NULL
);
