-- name: stored
FROM store.alerts ORDER BY id;

-- name: with_decisions
SELECT own.* REPLACE (shown.state AS state) FROM store.alerts AS own JOIN main.alerts AS shown USING (id) ORDER BY id;

-- name: copy_decisions
DELETE FROM store.alert_decisions;
INSERT INTO store.alert_decisions
SELECT unnest(from_json($decisions, $shape), recursive := true);
DELETE FROM store.work_orders;
INSERT INTO store.work_orders
SELECT unnest(from_json($work_orders, '[{"alert_id": "INTEGER", "work_order": "VARCHAR"}]'), recursive := true);

-- name: overlay_decisions
CREATE OR REPLACE TEMP TABLE alert_decisions AS
SELECT unnest(from_json($decisions, $shape), recursive := true);
CREATE OR REPLACE TEMP TABLE work_orders AS
SELECT unnest(from_json($work_orders, '[{"alert_id": "INTEGER", "work_order": "VARCHAR"}]'), recursive := true);

-- name: ranked
-- What needs someone comes first: red before amber, undecided before decided, a part before a sensor.
SELECT alerts.*, work_order FROM alerts LEFT JOIN work_orders ON alert_id = id
WHERE ($everything OR state IN ('open', 'acknowledged', 'watching'))
ORDER BY state NOT IN ('open', 'acknowledged', 'watching'), level <> 'red', state <> 'open', NOT is_showing,
    cause = 'sensor', severity DESC, id;

-- name: one
FROM alerts JOIN (SELECT id, is_single_event, overruled_decision, work_at, judged_until FROM store.alerts) USING (id)
LEFT JOIN (SELECT alert_id AS id, work_order FROM work_orders) USING (id)
WHERE id = $id;

-- name: history
SELECT state, decided_by, decided_at, finding, outcome FROM alert_decisions WHERE alert_id = $id ORDER BY sequence;

-- name: findings
SELECT id, findings FROM store.alerts WHERE id IN (SELECT unnest($ids::BIGINT[]));

-- name: to_notify
-- The last column is part of the message's key, so an alert is sent again each time that it reopens.
-- A red that has eased to amber is no news.
SELECT id, aircraft, subject, level, cause, first_seen, reason, advice, reopenings AS overruled_decision
FROM alerts JOIN (SELECT id, reopenings, was_red FROM store.alerts) USING (id)
WHERE state = 'open' AND (level = 'red' OR ($level = 'amber' AND NOT was_red))
ORDER BY level <> 'red', severity DESC;

-- name: work
-- An adjustment that an outcome recorded accepts a level. Where real work has the same time, that comes first.
SELECT DISTINCT aircraft, subject, timestamp, event, accepted.aircraft IS NOT NULL AS is_acceptance
FROM store.subject_maintenance
LEFT JOIN (
    SELECT coalesce(name, aircraft) AS aircraft, timestamp, event
    FROM desk_maintenance LEFT JOIN store.aircraft_names ON spelling = aircraft
    WHERE outcome IS NOT NULL AND event = 'adjustment'
) AS accepted USING (aircraft, timestamp, event)
WHERE event <> 'inspection' AND timestamp < $until
ORDER BY timestamp, is_acceptance, event DESC;

-- name: reading_times
-- Of an indicator, once for each operation. For a subject with none, whenever the aircraft flew or was measured.
WITH measured AS (
    SELECT wanted.aircraft, subject, wanted.indicator, min(timestamp) AS timestamp
    FROM wanted
    JOIN store.series ON component = subject AND series.indicator = wanted.indicator
    JOIN store.indicator_values USING (series_id)
    JOIN store.acquisitions AS own USING (acquisition_id)
    WHERE own.aircraft = wanted.aircraft AND timestamp >= since
    GROUP BY wanted.aircraft, subject, wanted.indicator, coalesce(distinct_operation, operation)
),
operations AS (
    SELECT aircraft, starts_at AS timestamp FROM store.operations
    UNION SELECT aircraft, timestamp FROM store.current_recordings
)
SELECT aircraft, subject, indicator, list(DISTINCT timestamp ORDER BY timestamp)
FROM (
    FROM measured
    UNION ALL
    SELECT aircraft, subject, indicator, timestamp FROM wanted JOIN operations USING (aircraft)
    WHERE indicator IS NULL AND timestamp >= since
)
WHERE timestamp < $until GROUP BY ALL;

-- name: repaired
-- The leading indicator of each part of the alerts that were on the list, and until when work can be their repair.
SELECT aircraft, component, arg_min(indicator, rank) AS indicator, first_seen, if(was_red, 'red', level) AS level,
    if(ended IS NULL, $until, greatest(last_seen, work_at)) AS "until"
FROM store.alerts JOIN alert_parts ON alert_id = id
WHERE cause = 'component' AND indicator IS NOT NULL AND condition <> 'merged'
    AND (ended IS NULL OR ended_at IS NOT NULL OR was_red)
GROUP BY id, aircraft, component, first_seen, ended, last_seen, work_at, was_red, alerts.level
ORDER BY first_seen;

-- name: measured
SELECT DISTINCT aircraft, component FROM store.measured_series JOIN store.series USING (series_id);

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
SELECT id, aircraft, subject, level, state,
    cause, first_seen, last_seen, ended IS NULL, severity, reason, advice, evidence, analyses, run_id
FROM store.alerts;

-- name: as_of
FROM store.as_of_alerts;

-- name: labelled_faults
-- A takeoff's label is its kind.
SELECT aircraft, subject, timestamp FROM store.subject_labels JOIN store.current_recordings USING (aircraft, flight)
WHERE label <> 'healthy' AND subject <> 'takeoff';
