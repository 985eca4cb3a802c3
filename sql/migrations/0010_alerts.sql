-- Live alerts are never deleted, so that an id means the same for ever. A replay's are made anew.
CREATE TABLE store.alerts (
    is_replay BOOLEAN NOT NULL,
    id INTEGER NOT NULL,
    aircraft VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    cause VARCHAR NOT NULL,
    level VARCHAR NOT NULL,
    first_seen TIMESTAMP NOT NULL,
    last_seen TIMESTAMP NOT NULL,
    ended VARCHAR,
    severity DOUBLE NOT NULL,
    reason VARCHAR NOT NULL,
    advice VARCHAR NOT NULL,
    evidence VARCHAR NOT NULL,
    analyses VARCHAR NOT NULL,
    is_single_event BOOLEAN NOT NULL,
    needs_decision BOOLEAN NOT NULL,
    raised_at TIMESTAMP NOT NULL,
    worsened_at TIMESTAMP,
    ended_at TIMESTAMP,
    overruled_decision INTEGER NOT NULL,  -- decisions up to this one were made before it worsened
    run_id VARCHAR NOT NULL,
    findings VARCHAR NOT NULL
);

-- A copy of decisions.sqlite as the last run saw it, for programs that open this file themselves.
CREATE TABLE store.alert_decisions (
    sequence INTEGER NOT NULL,
    alert_id INTEGER NOT NULL,
    state VARCHAR NOT NULL,
    decided_by VARCHAR NOT NULL,
    decided_at TIMESTAMP NOT NULL,
    finding VARCHAR
);
