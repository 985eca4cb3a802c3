-- name: aircraft
WITH measured AS (
    SELECT aircraft, list(DISTINCT component ORDER BY component) AS measured
    FROM store.measured_series JOIN store.series USING (series_id) GROUP BY aircraft
),
named AS (SELECT aircraft, list(DISTINCT component ORDER BY component) AS named FROM main.maintenance GROUP BY aircraft),
known AS (
    SELECT aircraft FROM main.aircraft UNION SELECT aircraft FROM measured UNION SELECT aircraft FROM named
    UNION SELECT unnest(aircraft) FROM store.files WHERE status = 'loaded'
)
SELECT aircraft, coalesce(measured, []), aircraft IN (SELECT aircraft FROM store.recordings), coalesce(named, [])
FROM known LEFT JOIN measured USING (aircraft) LEFT JOIN named USING (aircraft)
ORDER BY aircraft;

-- name: measured
SELECT DISTINCT component FROM store.series ORDER BY ALL;

-- name: limited
SELECT DISTINCT component FROM store.named_limits ORDER BY ALL;

-- name: maintenance
FROM store.subject_maintenance
WHERE timestamp < $until AND (len($subjects::VARCHAR[]) = 0 OR list_contains($subjects::VARCHAR[], subject))
ORDER BY aircraft, timestamp, component, event, subject;

-- name: all_maintenance
-- A record that reaches nothing is there once, with no subject.
SELECT own.*, subject FROM main.maintenance AS own
LEFT JOIN store.subjects AS reach ON kind = 'maintenance' AND reach.aircraft = own.aircraft AND name = component
WHERE timestamp < $until ORDER BY own.aircraft, timestamp, component, event, subject;

-- name: labels
SELECT aircraft, flight, label FROM store.subject_labels WHERE subject = $subject ORDER BY ALL;

-- name: limits
SELECT type, component, lower(indicator), regime, "limit", level, side FROM main.limits ORDER BY level, side, "limit";
