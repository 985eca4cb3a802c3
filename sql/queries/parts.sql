-- name: runs
-- Most positions have had one part, and are spared the sorting.
WITH read AS NOT MATERIALIZED (
    SELECT aircraft, component, serial, timestamp, acquisition_id FROM store.current_serials JOIN store.acquisitions USING (acquisition_id)
),
spans AS MATERIALIZED (
    SELECT aircraft, component, min(serial) AS serial, max(serial) AS other, min(timestamp) AS first, max(timestamp) AS last
    FROM read GROUP BY ALL
),
marked AS (
    SELECT *, store.serial_key(serial) IS DISTINCT FROM lag(store.serial_key(serial)) OVER in_time AS is_new
    FROM read SEMI JOIN (FROM spans WHERE serial <> other) USING (aircraft, component)
    WINDOW in_time AS (PARTITION BY aircraft, component ORDER BY timestamp, acquisition_id)
),
numbered AS (
    SELECT *, count(*) FILTER (is_new) OVER (PARTITION BY aircraft, component ORDER BY timestamp, acquisition_id) AS run FROM marked
)
SELECT aircraft, component, serial, first, last FROM spans WHERE serial = other
UNION ALL
SELECT aircraft, component, min(serial), min(timestamp), max(timestamp) FROM numbered GROUP BY aircraft, component, run
ORDER BY aircraft, component, first, last;

-- name: records
-- A serial is that of the subject, or of the gearbox that it is in. Of one time, what comes off is first.
SELECT aircraft, subject, timestamp, event, action, if(is_same OR starts_with(subject, component || '.'), serial, NULL)
FROM store.reached_maintenance WHERE event IN ('fault', 'failure', 'replacement')
ORDER BY timestamp, action NULLS LAST, event;

-- name: first_data
SELECT aircraft, min(timestamp)
FROM (SELECT aircraft, timestamp FROM store.acquisitions UNION ALL SELECT aircraft, timestamp FROM store.current_recordings)
GROUP BY aircraft;

-- name: installations
-- A record that names no serial tells what was fitted only once the part has been read.
FROM store.installations AS own
WHERE starts_at < $until AND (first_read IS NULL OR first_read < $until OR EXISTS (
    FROM main.maintenance AS work
    WHERE work.aircraft = own.aircraft AND timestamp = fitted_at AND store.serial_key(work.serial) = store.serial_key(own.serial)
))
ORDER BY starts_at, number;

-- name: removed_for_good
-- Until something is fitted there again.
SELECT aircraft, subject, max(timestamp)
FROM (
    SELECT aircraft, subject, timestamp, event, action FROM store.subject_maintenance
    UNION ALL SELECT aircraft, component, timestamp, event, action FROM main.maintenance ANTI JOIN store.reach USING (aircraft, component)
)
WHERE event = 'replacement' AND timestamp < $until
GROUP BY ALL HAVING max(timestamp) = max(timestamp) FILTER (action = 'removed for good');
