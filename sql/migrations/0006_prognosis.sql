CREATE TABLE store.prognosis_components (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    detail VARCHAR NOT NULL,
    policy_note VARCHAR,
    model_version VARCHAR,
    best_model VARCHAR,
    horizon_operations INTEGER,
    control_limit DOUBLE,
    failed_lives INTEGER,
    suspended_lives INTEGER
);

CREATE TABLE store.life_estimates (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    age_operations INTEGER NOT NULL,
    mean_operations DOUBLE NOT NULL,
    p05_operations DOUBLE NOT NULL,
    p95_operations DOUBLE NOT NULL,
    warning_probability DOUBLE,
    has_reading BOOLEAN NOT NULL,
    ending VARCHAR NOT NULL,
    is_newest BOOLEAN NOT NULL
);

CREATE TABLE store.life_distributions (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    operations_ahead DOUBLE NOT NULL,
    reliability DOUBLE NOT NULL,
    density DOUBLE NOT NULL
);

CREATE TABLE store.life_models (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    validation_lives INTEGER NOT NULL,
    rmse DOUBLE,
    coverage DOUBLE,
    interval_width DOUBLE,
    healthy_shape INTEGER,
    warning_shape INTEGER,
    healthy_operations DOUBLE,
    warning_operations DOUBLE,
    warning_share DOUBLE,
    log_likelihood DOUBLE
);

CREATE TABLE store.life_checks (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    state VARCHAR NOT NULL,
    samples INTEGER NOT NULL,
    normality_p DOUBLE,
    independence_p DOUBLE
);

-- A comparison is reused while its digest of model, costs and settings stays the same.
-- A replay's are kept apart, so that it does not cost the next live night its own.
CREATE TABLE store.policy_comparisons (
    is_replay BOOLEAN NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    comparison VARCHAR NOT NULL
);

CREATE TABLE store.policies (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    policy VARCHAR NOT NULL,
    objective VARCHAR NOT NULL,
    cost_per_hour DOUBLE NOT NULL,
    control_limit DOUBLE,
    age_hours DOUBLE,
    is_at_bound BOOLEAN NOT NULL,
    own_model_cost DOUBLE,
    simulated_cost DOUBLE,
    simulated_error DOUBLE
);

CREATE TABLE store.limit_costs (
    run_id VARCHAR NOT NULL,
    model_version VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    policy VARCHAR NOT NULL,
    control_limit DOUBLE NOT NULL,
    cost_per_hour DOUBLE NOT NULL
);
