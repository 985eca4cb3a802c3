-- A flight that could not be judged has a status, and NULL for health_index and abnormal.
CREATE OR REPLACE VIEW system_health AS
SELECT model, aircraft, flight, system, health_index, abnormal, status, detail, severity,
    fused_index, timestamp, label, role, type, registered_model, run_id
FROM store.system_health;

CREATE OR REPLACE VIEW system_causes AS
SELECT model, aircraft, flight, system, rank, channel, phase, share, difference, behaviour,
    type, registered_model, run_id
FROM store.system_causes;

CREATE OR REPLACE VIEW system_metrics AS
SELECT * EXCLUDE (registered_model, run_id), registered_model, run_id FROM store.system_metrics;

CREATE OR REPLACE VIEW system_trainings AS
SELECT * EXCLUDE (run_id), run_id FROM store.system_trainings;
