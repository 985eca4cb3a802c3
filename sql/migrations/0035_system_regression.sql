-- NULL in rows from before there was a choice of model, when lstm_ae raised the alerts.
ALTER TABLE store.system_health ADD COLUMN raises_alerts BOOLEAN;
ALTER TABLE store.system_cache ADD COLUMN residuals DOUBLE[];

CREATE TABLE store.system_validation (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    registered_model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    validation DOUBLE NOT NULL,
    planted_recall DOUBLE NOT NULL,
    sound INTEGER NOT NULL,
    sound_flagged INTEGER NOT NULL,
    faulty INTEGER NOT NULL,
    faulty_found INTEGER NOT NULL
);

-- basis names the model and the flights of an injection, so that a later night need not repeat it.
CREATE TABLE store.system_sensitivity (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    registered_model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    channel VARCHAR NOT NULL,
    smallest_fault DOUBLE,
    unit VARCHAR,
    basis VARCHAR
);
