-- JSON of [component, indicator] pairs, the likeliest source first.
ALTER TABLE store.alerts ADD COLUMN parts VARCHAR;
-- The time of the data that first gave grounds for the alert.
ALTER TABLE store.alerts ADD COLUMN warned_at TIMESTAMP;

ALTER TABLE store.threshold_operations ADD COLUMN health DOUBLE;

CREATE TABLE store.alert_metrics (
    type VARCHAR NOT NULL,
    analysis VARCHAR NOT NULL,
    faults INTEGER NOT NULL,
    faults_alerted INTEGER NOT NULL,
    false_alerts INTEGER NOT NULL,
    false_alerts_per_1000_operations DOUBLE,
    lead_operations DOUBLE,
    alerts_per_fault DOUBLE,
    undecided_alerts INTEGER NOT NULL,
    sound_operations BIGINT NOT NULL,
    run_id VARCHAR NOT NULL
);

ALTER TABLE store.sweeps ADD COLUMN faults_alerted INTEGER;
ALTER TABLE store.sweeps ADD COLUMN false_alerts INTEGER;
ALTER TABLE store.sweeps ADD COLUMN false_alerts_per_1000_operations DOUBLE;
ALTER TABLE store.sweeps ADD COLUMN lead_operations DOUBLE;
ALTER TABLE store.sweeps ADD COLUMN undecided_alerts INTEGER;
ALTER TABLE store.sweeps ADD COLUMN rank INTEGER;
