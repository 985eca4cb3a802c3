-- name: places
-- Where an alert's evidence is: its components on its aircraft, and its part wherever else that has been.
CREATE OR REPLACE TEMP TABLE evidence_places AS
SELECT DISTINCT $aircraft AS aircraft, lower(component) AS place, '-infinity'::TIMESTAMP AS starts_at, 'infinity'::TIMESTAMP AS ends_at
FROM alert_parts WHERE alert_id = $id
UNION ALL
SELECT aircraft, lower(component), starts_at, ends_at FROM store.installations_of($subject, $serial)
WHERE aircraft <> $aircraft OR lower(component) NOT IN (SELECT lower(component) FROM alert_parts WHERE alert_id = $id);

-- name: readings
WITH places AS (FROM evidence_places JOIN store.series ON lower(component) = place)
SELECT aircraft, coalesce(distinct_operation, operation) AS operation, timestamp, component, indicator, value, serial,
    airframe_hours AS hours
FROM store.current_values
JOIN store.acquisitions USING (acquisition_id)
JOIN places USING (aircraft, series_id)
LEFT JOIN store.current_serials USING (acquisition_id, component)
WHERE timestamp >= starts_at AND timestamp < ends_at
ORDER BY timestamp, component, indicator;

-- name: maintenance
SELECT DISTINCT timestamp, aircraft, component, event, serial, note
FROM (
    SELECT timestamp, aircraft, component, event, serial, note, subject FROM store.subject_maintenance
    UNION ALL SELECT timestamp, aircraft, component, event, serial, note, component FROM main.maintenance
)
JOIN evidence_places USING (aircraft)
WHERE lower(subject) = place AND timestamp BETWEEN starts_at AND ends_at
ORDER BY timestamp, component;

-- name: installations
SELECT * REPLACE (round(hours, 1) AS hours) FROM parts
SEMI JOIN store.installations_of($subject, $serial) USING (component, serial, aircraft, fitted_at)
ORDER BY fitted_at;

-- name: events
SELECT flight, event, level, start_s, end_s, worst_value, "limit", unit
FROM store.events JOIN store.current_recordings AS recording USING (aircraft, flight)
WHERE aircraft = $aircraft AND lower(subject) IN (SELECT lower(component) FROM alert_parts WHERE alert_id = $id)
    AND recording.timestamp <= $last_seen AND if(is_dated, ends_at, recording.timestamp + INTERVAL 1 DAY) >= $first_seen
ORDER BY recording.timestamp, start_s;
