-- name: aircraft
SELECT DISTINCT aircraft FROM store.acquisitions WHERE timestamp < $until;

-- name: components
-- Which types have which components, and whether any has failed, without fetching a reading.
WITH failed AS (
    SELECT DISTINCT type, component, true AS has_failure
    FROM main.maintenance JOIN aircraft_types USING (aircraft)
    WHERE event = 'failure' AND timestamp < $until
)
SELECT DISTINCT type, component, coalesce(has_failure, false) AS has_failure
FROM store.measured_series
JOIN store.series USING (series_id)
JOIN aircraft_types USING (aircraft)
LEFT JOIN failed USING (type, component)
WHERE first_at < $until
ORDER BY ALL;
