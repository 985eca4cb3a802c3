-- name: stored
SELECT * EXCLUDE (is_replay) FROM store.alerts WHERE NOT is_replay ORDER BY id;

-- name: clear
DELETE FROM store.alerts WHERE is_replay = $is_replay;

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

-- name: ranked_replay
SELECT *, NULL AS decided_by, NULL AS decided_at, NULL AS finding, NULL AS raised_at, NULL AS worsened_at, NULL AS ended_at,
    NULL AS outcome
FROM as_of_alerts
ORDER BY state <> 'open', level <> 'red', cause = 'sensor', severity DESC, id;

-- name: one
FROM alerts JOIN (SELECT id, is_single_event, overruled_decision FROM store.alerts WHERE NOT is_replay) USING (id)
WHERE id = $id;

-- name: history
SELECT state, decided_by, decided_at, finding, outcome FROM alert_decisions WHERE alert_id = $id ORDER BY sequence;

-- name: findings
SELECT id, findings FROM store.alerts WHERE is_replay = $is_replay AND id IN (SELECT unnest($ids::BIGINT[]));

-- name: red_to_notify
SELECT id, aircraft, subject, level, cause, first_seen, reason, advice, overruled_decision
FROM alerts JOIN (SELECT id, overruled_decision FROM store.alerts WHERE NOT is_replay) USING (id)
WHERE level = 'red' AND state = 'open'
ORDER BY severity DESC;

-- name: operations
SELECT aircraft, list(first) AS times
FROM (SELECT aircraft, min(timestamp) AS first FROM store.acquisitions WHERE timestamp < $until GROUP BY aircraft, operation)
GROUP BY aircraft;

-- name: labelled_faults
-- A takeoff's label is its kind. Labels matter only where an alert has their subject, so the
-- alerts of that analysis say which to leave out.
SELECT aircraft, subject, timestamp FROM main.labels JOIN store.current_recordings USING (aircraft, flight)
WHERE label <> 'healthy' AND regexp_replace(lower(subject), '[^\pL\pN]', '', 'g') NOT IN (
    SELECT subject FROM store.alerts WHERE contains(analyses, 'takeoffs')
);

-- name: flights
SELECT aircraft, list(timestamp) AS times FROM main.recordings WHERE timestamp < $until GROUP BY aircraft;

-- name: parts
SELECT component, indicator FROM alert_parts WHERE alert_id = $id ORDER BY rank;
