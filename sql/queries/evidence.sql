-- name: readings
-- Every reading of the components that an alert is on.
SELECT aircraft, coalesce(distinct_operation, operation) AS operation, timestamp, component, indicator, value, serial,
    airframe_hours AS hours
FROM store.current_values
JOIN (FROM store.acquisitions WHERE aircraft = $aircraft) USING (acquisition_id)
JOIN (FROM store.series WHERE component IN (SELECT component FROM alert_parts WHERE alert_id = $id)) USING (series_id)
LEFT JOIN store.current_serials USING (acquisition_id, component)
ORDER BY timestamp, component, indicator;

-- name: maintenance
SELECT DISTINCT timestamp, aircraft, component, event, serial, note
FROM (
    SELECT timestamp, aircraft, component, event, serial, note, subject FROM store.subject_maintenance
    UNION ALL SELECT timestamp, aircraft, component, event, serial, note, component FROM main.maintenance
)
WHERE aircraft = $aircraft AND lower(subject) IN (SELECT lower(component) FROM alert_parts WHERE alert_id = $id)
ORDER BY timestamp, component;

-- name: airframe_hours
SELECT arg_max(airframe_hours, timestamp) FROM flying_hours WHERE aircraft = $aircraft;

-- name: events
SELECT flight, event, level, start_s, end_s, worst_value, "limit", unit
FROM store.events JOIN store.current_recordings AS recording USING (aircraft, flight)
WHERE aircraft = $aircraft AND lower(subject) IN (SELECT lower(component) FROM alert_parts WHERE alert_id = $id)
    AND recording.timestamp <= $last_seen AND if(is_dated, ends_at, recording.timestamp + INTERVAL 1 DAY) >= $first_seen
ORDER BY recording.timestamp, start_s;
