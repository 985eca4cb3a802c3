-- name: stored
FROM store.alerts ORDER BY id;

-- name: copy_decisions
DELETE FROM store.alert_decisions;
INSERT INTO store.alert_decisions
SELECT unnest(from_json($decisions, $shape), recursive := true);

-- name: overlay_decisions
CREATE OR REPLACE TEMP TABLE alert_decisions AS
SELECT unnest(from_json($decisions, $shape), recursive := true);

-- name: ranked
-- What needs someone comes first: red before amber, undecided before decided, a part before a sensor.
SELECT * FROM alerts
WHERE ($everything OR state IN ('open', 'acknowledged', 'watching'))
ORDER BY state NOT IN ('open', 'acknowledged', 'watching'), level <> 'red', state <> 'open', NOT is_showing,
    cause = 'sensor', severity DESC, id;

-- name: one
FROM alerts JOIN (SELECT id, is_single_event, overruled_decision FROM store.alerts) USING (id)
WHERE id = $id;

-- name: history
SELECT state, decided_by, decided_at, finding, outcome FROM alert_decisions WHERE alert_id = $id ORDER BY sequence;

-- name: findings
SELECT id, findings FROM store.alerts WHERE id IN (SELECT unnest($ids::BIGINT[]));

-- name: red_to_notify
SELECT id, aircraft, subject, level, cause, first_seen, reason, advice, overruled_decision
FROM alerts JOIN (SELECT id, overruled_decision FROM store.alerts) USING (id)
WHERE level = 'red' AND state = 'open'
ORDER BY severity DESC;

-- name: operations
SELECT aircraft, list(first) AS times
FROM (SELECT aircraft, min(timestamp) AS first FROM store.acquisitions WHERE timestamp < $until GROUP BY aircraft, operation)
GROUP BY aircraft;

-- name: flights
SELECT aircraft, list(timestamp) AS times FROM main.recordings WHERE timestamp < $until GROUP BY aircraft;

-- name: parts
SELECT component, indicator FROM alert_parts WHERE alert_id = $id ORDER BY rank;

-- name: keep_as_of
DELETE FROM store.as_of_alerts;
INSERT INTO store.as_of_alerts
SELECT id, aircraft, subject, level, coalesce(ended, 'open'),
    cause, first_seen, last_seen, ended IS NULL, severity, reason, advice, evidence, analyses, run_id
FROM store.alerts;

-- name: as_of
FROM store.as_of_alerts;

-- name: labelled_faults
-- A takeoff's label is its kind.
SELECT aircraft, subject, timestamp FROM store.subject_labels JOIN store.current_recordings USING (aircraft, flight)
WHERE label <> 'healthy' AND subject <> 'takeoff';
