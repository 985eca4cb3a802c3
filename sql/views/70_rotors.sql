-- score and fault are NULL, never false, for a flight that could not be judged.
CREATE OR REPLACE VIEW rotor_findings AS
SELECT aircraft, flight, score, fault, onset_s, identified, candidates, agreement,
    detected_s, detected_by, is_sudden, steady_s, assessed_s,
    coalesce(status, if(is_learning, 'learning', 'unusable')) AS status, coalesce(note, why_no_model) AS note,
    label, type, timestamp, model, run_id, rotor, rotor_position, extra_output, vibration_ratio
FROM store.rotor_flights LEFT JOIN store.rotor_assessments USING (key);

CREATE OR REPLACE VIEW rotor_identifications AS
SELECT aircraft, flight, method, answer, candidates, windows, agreeing, model, run_id
FROM store.rotor_flights JOIN store.rotor_votes USING (key);

CREATE OR REPLACE VIEW rotor_statistics AS
SELECT aircraft, flight, time_s, variance, whiteness, bias, signature, known_fault, model, run_id, balance, vibration
FROM store.rotor_flights JOIN store.rotor_statistics USING (key);

CREATE OR REPLACE VIEW rotor_baselines AS SELECT * EXCLUDE (model, run_id), model, run_id FROM store.rotor_baselines;

CREATE OR REPLACE VIEW rotor_references AS SELECT * EXCLUDE (model, run_id), model, run_id FROM store.rotor_references;

CREATE OR REPLACE VIEW rotor_limits AS SELECT * EXCLUDE (model, run_id), model, run_id FROM store.rotor_limits;
