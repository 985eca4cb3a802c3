-- name: measures
-- Each subject's evidence on each flight, as a multiple of the level at which it alarms.
-- A subject that has several measures is shown by the first of them.
CREATE OR REPLACE TEMP VIEW subject_measures AS
SELECT aircraft, system AS subject, 1 AS preference, 'system' AS measure, timestamp, severity AS value
FROM system_health WHERE raises_alerts AND severity IS NOT NULL
UNION ALL
SELECT aircraft, 'rotors', 1, 'rotors', timestamp, score FROM rotor_findings WHERE score IS NOT NULL
UNION ALL
SELECT aircraft, 'takeoff', 1, 'takeoff', recording.timestamp + to_seconds(liftoff_s), greatest(
    abs(airspeed_z) / airspeed_z_limit, abs(altitude_z) / altitude_z_limit, pause_s / pause_limit_s,
    gaussian_distance / gaussian_limit
) AS value
FROM store.takeoffs JOIN store.current_recordings AS recording USING (aircraft, flight)
WHERE outlier IS NOT NULL AND isfinite(value)
UNION ALL
SELECT aircraft, component, 2, 'health', timestamp, health_index FROM component_health;

-- name: trends
-- The last $points of each subject's measure.
WITH recent AS (
    SELECT aircraft, subject, preference, measure, max_by(value, timestamp, $points) AS newest_first
    FROM subject_measures GROUP BY ALL
)
SELECT aircraft, subject, measure, list_reverse(newest_first) AS "values"
FROM recent QUALIFY row_number() OVER (PARTITION BY aircraft, lower(subject) ORDER BY preference) = 1;

-- name: subject_measures
SELECT measure, epoch(timestamp) AS time_s, value FROM subject_measures
WHERE aircraft = $aircraft AND lower(subject) = lower($component) ORDER BY preference, timestamp;

-- name: echoes
-- Components that show a live alert which is another's.
SELECT aircraft, component AS subject, list(DISTINCT id) AS ids FROM store.alerts JOIN alert_parts ON alert_id = id
WHERE component <> alerts.subject GROUP BY ALL;

-- name: component_names
SELECT spelling, name FROM store.component_names;

-- name: flight_names
SELECT aircraft, list(flight) FROM store.current_recordings GROUP BY ALL;

-- name: usage
SELECT arg_max(airframe_hours, timestamp) AS airframe_hours, sum(hours) AS hours FROM flying_hours WHERE aircraft = $aircraft;

-- name: lives
FROM remaining_life_now WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($component IS NULL OR component = $component)
ORDER BY p05_operations;

-- name: timeline_flights
-- An operation that was measured from a log has the log's name.
WITH sent AS (
    SELECT coalesce(distinct_operation, operation) AS flight, timestamp, false AS has_log, true AS is_dated
    FROM store.acquisitions WHERE aircraft = $aircraft
    UNION ALL SELECT flight, timestamp, true, is_dated FROM store.current_recordings WHERE aircraft = $aircraft
    UNION ALL SELECT operation, timestamp, false, true FROM store.vibration_listed WHERE aircraft = $aircraft
),
events AS (
    SELECT flight, list(event ORDER BY level DESC, start_s) AS events FROM store.events WHERE aircraft = $aircraft GROUP BY ALL
)
SELECT flight, min(timestamp) AS timestamp, bool_or(has_log) AS has_log, bool_and(is_dated) AS is_dated,
    coalesce(any_value(events), []) AS events
FROM sent LEFT JOIN events USING (flight) GROUP BY flight ORDER BY 2, flight;

-- name: takeoffs
SELECT aircraft, flight, timestamp, liftoff_s, liftoff_rule, end_s, kind,
    CASE outlier WHEN true THEN 'outlier' WHEN false THEN 'typical' ELSE 'not scored: ' || replace(status, '_', ' ') END AS result,
    reason, outlier IS true AS is_outlier
FROM store.takeoffs WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($flight IS NULL OR flight = $flight)
ORDER BY is_outlier DESC, if($flight IS NULL, timestamp, NULL) DESC, liftoff_s;

-- name: rotors
SELECT aircraft, flight, if(is_dated, recording.timestamp, NULL) AS started, score, onset_s, identified, label, note,
    CASE fault WHEN true THEN 'fault' WHEN false THEN 'healthy' ELSE 'not assessed' END AS result
FROM rotor_findings JOIN store.current_recordings AS recording USING (aircraft, flight)
WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($flight IS NULL OR flight = $flight)
ORDER BY recording.timestamp DESC, flight;

-- name: systems
SELECT aircraft, flight, system AS component, timestamp, health_index, severity, detail,
    CASE abnormal WHEN true THEN 'abnormal' WHEN false THEN 'normal' ELSE 'not judged' END AS result
FROM system_health
WHERE raises_alerts AND ($aircraft IS NULL OR aircraft = $aircraft) AND ($flight IS NULL OR flight = $flight)
ORDER BY timestamp DESC, system;
