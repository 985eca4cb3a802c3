-- name: formats
SELECT aircraft, flight, format FROM store.current_recordings;

-- name: keys
SELECT key FROM store.rotor_assessments;

-- name: forget_unused
DELETE FROM store.rotor_assessments WHERE key NOT IN (SELECT key FROM store.rotor_flights WHERE key IS NOT NULL);
DELETE FROM store.rotor_votes WHERE key NOT IN (SELECT key FROM store.rotor_assessments);
DELETE FROM store.rotor_statistics WHERE key NOT IN (SELECT key FROM store.rotor_assessments);

-- name: flights
SELECT findings.*, is_dated, key
FROM main.rotor_findings AS findings JOIN store.rotor_flights AS flights USING (aircraft, flight)
WHERE flights.type = $type
ORDER BY position;

-- name: verdicts
SELECT aircraft, flight, score, label, model FROM main.rotor_findings;

-- name: statistics
SELECT * EXCLUDE (key) FROM store.rotor_statistics WHERE key = $key ORDER BY time_s;

-- name: forget
DELETE FROM store.rotor_assessments WHERE key IN (SELECT unnest($keys::VARCHAR[]));
DELETE FROM store.rotor_votes WHERE key IN (SELECT unnest($keys::VARCHAR[]));
DELETE FROM store.rotor_statistics WHERE key IN (SELECT unnest($keys::VARCHAR[]));
