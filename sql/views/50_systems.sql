-- A flight that could not be judged has a status, and NULL for health_index and abnormal.
CREATE OR REPLACE VIEW system_health AS
SELECT model, aircraft, flight, system, health_index, abnormal, status, detail, severity,
    fused_index, timestamp, label, role, type, registered_model, run_id,
    coalesce(raises_alerts, model = 'lstm_ae') AS raises_alerts
FROM store.system_health;

CREATE OR REPLACE VIEW system_causes AS
SELECT model, aircraft, flight, system, rank, channel, phase, share, difference, behaviour,
    type, registered_model, run_id
FROM store.system_causes;

CREATE OR REPLACE VIEW system_metrics AS
SELECT * EXCLUDE (registered_model, run_id), registered_model, run_id FROM store.system_metrics;

CREATE OR REPLACE VIEW system_trainings AS
SELECT * EXCLUDE (run_id), run_id FROM store.system_trainings;

CREATE OR REPLACE VIEW system_validation AS
SELECT model, type, system, validation,
    (model, type, system) IN (SELECT (model, type, system) FROM system_health WHERE raises_alerts) AS raises_alerts,
    planted_recall, sound, sound_flagged, faulty, faulty_found, registered_model, run_id
FROM store.system_validation;

-- smallest_fault is NULL where no injected fault was seen, however large.
CREATE OR REPLACE VIEW system_sensitivity AS
SELECT model, type, system, channel, smallest_fault, unit, raises_alerts, tried.registered_model, tried.run_id
FROM store.system_sensitivity AS tried JOIN system_validation USING (model, type, system);
