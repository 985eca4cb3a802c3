-- name: installations
SELECT linked.*, operations, hours
FROM store.installations_of($component, $serial) AS linked JOIN main.parts USING (component, serial, aircraft, fitted_at)
ORDER BY starts_at;

-- name: fitted
SELECT component, serial, aircraft FROM store.installations
WHERE aircraft = $aircraft AND component = $component AND removed_at IS NULL;

-- name: alerts
SELECT alerts.*, work_order FROM alerts LEFT JOIN work_orders ON alert_id = id
WHERE store.serial_key(serial) = store.serial_key($serial) AND id IN (
    SELECT alert_id FROM alert_parts WHERE list_contains($components::VARCHAR[], component)
)
ORDER BY last_seen DESC;

-- name: maintenance
-- What was done where it was fitted, and whatever names it.
SELECT DISTINCT work.aircraft, timestamp, work.component, coalesce(action, event) AS event, work.serial, note
FROM store.reached_maintenance AS work
JOIN (FROM store.installations WHERE number IN (SELECT unnest($numbers::INTEGER[]))) AS own ON own.component = subject
WHERE store.serial_key(work.serial) = store.serial_key(own.serial) OR (
    work.aircraft = own.aircraft AND timestamp >= fitted_at AND timestamp < ends_at
    AND (work.serial IS NULL OR event = 'replacement')
)
ORDER BY timestamp DESC;

-- name: leading_series
-- Those that have alarmed most on it come first.
SELECT indicator FROM conditioned_alarms AS judged
JOIN (FROM store.installations WHERE number IN (SELECT unnest($numbers::INTEGER[]))) USING (aircraft, component)
WHERE judged.component IN (SELECT unnest($components::VARCHAR[])) AND timestamp >= starts_at AND timestamp < ends_at
GROUP BY indicator ORDER BY count(*) FILTER (alarm) DESC, indicator;

-- name: judged
SELECT epoch(timestamp) AS time_s, value, expected FROM conditioned_alarms
WHERE aircraft = $aircraft AND component = $component AND indicator = $indicator
    AND timestamp >= $starts_at AND timestamp < $ends_at
ORDER BY timestamp;

-- name: health
SELECT epoch(timestamp) AS time_s, health_index AS value FROM component_health
WHERE aircraft = $aircraft AND component = $component AND timestamp >= $starts_at AND timestamp < $ends_at
ORDER BY timestamp;

-- name: kinds
SELECT indicator, kind, amplitude FROM indicator_kinds WHERE type = $type AND component = $component AND kind <> 'level'
ORDER BY indicator;

-- name: vector
SELECT timestamp, any_value(value) FILTER (indicator = $amplitude) AS length, any_value(value) FILTER (indicator = $angle) AS angle
FROM store.readings WHERE aircraft = $aircraft AND component = $component AND indicator IN ($angle, $amplitude)
GROUP BY acquisition_id, timestamp HAVING length IS NOT NULL AND angle IS NOT NULL ORDER BY timestamp;
