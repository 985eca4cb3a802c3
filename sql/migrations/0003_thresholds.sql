-- `alarms` is derived from these two, and so costs one copy of the values for all the methods.
CREATE TABLE store.threshold_series (
    run_id VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    model VARCHAR,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    indicator VARCHAR NOT NULL,
    position INTEGER NOT NULL,  -- in the lists of threshold_operations, from 1
    status VARCHAR NOT NULL,
    threshold DOUBLE,
    window_operations BIGINT NOT NULL,
    window_alarms BIGINT NOT NULL,
    background_operations BIGINT NOT NULL,
    background_alarms BIGINT NOT NULL,
    alarms BIGINT NOT NULL,
    faults INTEGER NOT NULL,
    faults_caught INTEGER NOT NULL,
    lead_operations DOUBLE
);

CREATE TABLE store.threshold_operations (
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    weight DOUBLE NOT NULL,
    is_newest BOOLEAN NOT NULL,  -- the smoothing kernel still waits for later operations
    peaks DOUBLE[] NOT NULL,
    -- The rest is the conditioned method's, whose threshold moves with every operation.
    means DOUBLE[],  -- NULL where they are the peaks
    expected DOUBLE[] NOT NULL,
    thresholds DOUBLE[] NOT NULL,
    severities DOUBLE[] NOT NULL,
    is_learning BOOLEAN[] NOT NULL,
    is_unfamiliar BOOLEAN NOT NULL,
    is_stateless BOOLEAN NOT NULL
);

CREATE TABLE store.threshold_explanations (
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    indicator VARCHAR NOT NULL,
    direction VARCHAR NOT NULL,
    drivers VARCHAR[] NOT NULL,
    shares DOUBLE[] NOT NULL
);

CREATE TABLE store.threshold_faults (
    run_id VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    lead_operations INTEGER NOT NULL
);

CREATE TABLE store.sweeps (
    run_id VARCHAR NOT NULL,
    method VARCHAR NOT NULL,
    setting VARCHAR NOT NULL,
    pca_cutoff DOUBLE,
    trimming DOUBLE,
    alpha DOUBLE,
    false_alarm_rate DOUBLE,
    iac DOUBLE,
    bar DOUBLE,
    faults INTEGER NOT NULL,
    faults_caught INTEGER NOT NULL,
    window_share DOUBLE
);

-- At most one row: what the last whole refit left for the nights that judge only what is new.
CREATE TABLE store.threshold_checkpoint (checkpoint VARCHAR NOT NULL);
