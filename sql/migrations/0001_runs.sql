CREATE SCHEMA store;

CREATE TABLE store.migrations (name VARCHAR NOT NULL, release VARCHAR NOT NULL, applied_at TIMESTAMP NOT NULL);
CREATE TABLE store.view_definitions (digest VARCHAR NOT NULL);

CREATE TABLE store.runs (
    run_id VARCHAR NOT NULL,
    flow VARCHAR NOT NULL,
    started_at TIMESTAMP NOT NULL,
    finished_at TIMESTAMP,
    as_of DATE,
    status VARCHAR,
    inbox VARCHAR,
    is_simulated BOOLEAN NOT NULL,
    settings VARCHAR NOT NULL,
    data_fingerprint VARCHAR,
    release VARCHAR NOT NULL,
    mlflow_run_id VARCHAR,
    prefect_run_id VARCHAR
);

CREATE TABLE store.steps (
    run_id VARCHAR NOT NULL,
    step VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    summary VARCHAR[] NOT NULL,
    seconds DOUBLE NOT NULL
);

-- What each step's stored results were made from, so that a night with nothing new can keep them.
CREATE TABLE store.step_inputs (step VARCHAR NOT NULL, run_id VARCHAR NOT NULL, digest VARCHAR NOT NULL);

CREATE TABLE store.tracked_runs (
    run_id VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    mlflow_run_id VARCHAR,
    description VARCHAR NOT NULL
);

-- A copy of each registered model, so that a night does not depend on the MLflow server.
CREATE TABLE store.models (
    name VARCHAR NOT NULL,
    version INTEGER,
    digest VARCHAR NOT NULL,
    run_id VARCHAR NOT NULL,
    registered_at TIMESTAMP NOT NULL,
    details VARCHAR NOT NULL,
    description VARCHAR NOT NULL,
    arrays BLOB NOT NULL
);

-- What each analysis last gave the alerts and the report. A replay's are kept apart from live ones.
CREATE TABLE store.outcomes (
    analysis VARCHAR NOT NULL,
    is_replay BOOLEAN NOT NULL,
    run_id VARCHAR NOT NULL,
    outcome VARCHAR NOT NULL
);
