-- name: spans
-- Each sign that an aircraft flew. A log with no clock has the day on which it came, which orders nothing.
WITH spans AS (
    SELECT aircraft, 'operation' AS source, min(timestamp) AS starts_at, max(timestamp) AS ends_at
    FROM store.acquisitions WHERE timestamp < $until GROUP BY aircraft, coalesce(distinct_operation, operation)
    UNION ALL
    SELECT aircraft, if(is_dated, 'log', 'undated log'), timestamp, if(is_dated, ends_at, timestamp)
    FROM store.current_recordings LEFT JOIN store.event_flights USING (aircraft, flight)
    WHERE timestamp < $until AND airborne_hours IS DISTINCT FROM 0
    UNION ALL
    SELECT aircraft, 'flight state', min(timestamp), max(timestamp)
    FROM store.state_samples WHERE timestamp < $until GROUP BY aircraft, epoch_ms(timestamp) // 600000
)
FROM spans ORDER BY aircraft, starts_at;

-- name: reports
-- The start of each operation on which each component of these aircraft reported.
WITH operations AS (
    SELECT acquisition_id, aircraft,
        min(timestamp) OVER (PARTITION BY aircraft, coalesce(distinct_operation, operation)) AS starts_at
    FROM store.acquisitions WHERE timestamp < $until AND aircraft IN (SELECT unnest($aircraft::VARCHAR[]))
),
numbered AS (SELECT series_id, min(series_id) OVER (PARTITION BY component) AS first_id FROM store.series),
seen AS (
    SELECT first_id AS series_id, acquisition_id
    FROM store.indicator_values SEMI JOIN operations USING (acquisition_id) JOIN numbered USING (series_id)
    GROUP BY ALL
)
SELECT aircraft, component, starts
FROM (SELECT aircraft, series_id, list(starts_at) AS starts FROM seen JOIN operations USING (acquisition_id) GROUP BY ALL)
JOIN store.series USING (series_id);

-- name: flight_gap_s
SELECT coalesce(any_value(flight_gap_s), 1800) FROM store.naming;

-- name: inputs
-- What each aircraft has sent: the components of its imported indicators, and its other kinds of data.
WITH sent AS (SELECT DISTINCT unnest(aircraft) AS aircraft, kind FROM store.files WHERE status = 'loaded')
SELECT DISTINCT aircraft, kind, component AS subject
FROM sent JOIN store.measured_series USING (aircraft) JOIN store.series USING (series_id)
WHERE kind = 'indicators' AND first_at < $until
UNION SELECT aircraft, 'flights', 'flight logs' FROM store.current_recordings WHERE timestamp < $until
UNION SELECT aircraft, 'vibration', 'vibration' FROM store.vibration_manifest WHERE timestamp < $until
ORDER BY ALL;

-- name: never_reported
-- Components that every other aircraft of a declared type reports. Fewer than three others do not make a rule.
WITH measured AS (
    SELECT DISTINCT type, aircraft, component
    FROM store.measured_series JOIN store.series USING (series_id) JOIN main.aircraft USING (aircraft)
    WHERE first_at < $until
),
members AS (SELECT DISTINCT type, aircraft FROM measured),
usual AS (
    SELECT type, component FROM measured JOIN (SELECT type, count(*) AS size FROM members GROUP BY type) USING (type)
    GROUP BY type, component, size HAVING count(*) = size - 1 AND count(*) >= 3
)
SELECT aircraft, component, type FROM members JOIN usual USING (type) ANTI JOIN measured USING (aircraft, component);

-- name: rejected_readings
-- The newest rejected reading of each component. One with no believable time may be the newest of all, unless its
-- aircraft has loaded lines on both sides of it, or has sent readings to a later run.
WITH loads AS (SELECT file_id, path, kind, started_at FROM store.files JOIN store.runs USING (run_id) WHERE files.status = 'loaded'),
rejected AS (
    SELECT file_id, path, line, reason, started_at, coalesce(owner.name, aircraft) AS aircraft,
        coalesce(part.name, component, 'readings') AS component,
        if(timestamp < started_at + INTERVAL 1 DAY, timestamp, NULL) AS timestamp
    FROM store.rejections JOIN loads USING (file_id)
    LEFT JOIN store.aircraft_names AS owner ON owner.spelling = aircraft
    LEFT JOIN store.component_names AS part ON part.spelling = component
    WHERE kind IN ('indicators', 'vibration') AND column_name IS NULL AND aircraft IS NOT NULL
),
undated AS (FROM rejected WHERE timestamp IS NULL AND started_at < $until),
extents AS (
    SELECT file_id, aircraft, min(line) AS first_line, max(line) AS last_line
    FROM (
        SELECT file_id, aircraft, line
        FROM store.indicator_values SEMI JOIN undated USING (file_id) JOIN store.acquisitions USING (acquisition_id)
        UNION ALL SELECT file_id, aircraft, line FROM store.vibration_manifest
    )
    GROUP BY ALL
),
newest_loads AS (
    SELECT aircraft, max(started_at) AS loaded_at
    FROM (SELECT unnest(aircraft) AS aircraft, started_at FROM store.files JOIN loads USING (file_id) WHERE loads.kind IN ('indicators', 'vibration'))
    GROUP BY aircraft
)
SELECT aircraft, component, max(timestamp) AS timestamp,
    arg_max(path || ' line ' || line || ': ' || reason, (timestamp, line)) AS reason
FROM (
    FROM rejected WHERE timestamp < $until
    UNION ALL
    SELECT undated.* REPLACE (TIMESTAMP '9999-01-01' AS timestamp)
    FROM undated LEFT JOIN extents USING (file_id, aircraft) LEFT JOIN newest_loads USING (aircraft)
    WHERE NOT coalesce(line BETWEEN first_line AND last_line OR loaded_at > started_at, false)
)
GROUP BY ALL ORDER BY ALL;

-- name: rejected_before
SELECT coalesce(owner.name, aircraft) AS aircraft, coalesce(part.name, subject) AS subject, reason, rejected_at
FROM store.coverage
LEFT JOIN store.aircraft_names AS owner ON owner.spelling = aircraft
LEFT JOIN store.component_names AS part ON part.spelling = subject
WHERE rejected_at < $until ORDER BY rejected_at;

-- name: outdated
SELECT step FROM store.outdated_steps;

-- name: set_basis
SET VARIABLE "now" = $now::TIMESTAMP;
SET VARIABLE stale_after_days = $stale_after_days::DOUBLE;

-- name: set_failed_night
SET VARIABLE failed_night = $cause::VARCHAR;

-- name: failed_night
SELECT getvariable('failed_night');

-- name: subjects
FROM main.coverage ORDER BY aircraft, store.seriousness(status), subject;

-- name: fleet
SELECT aircraft, status, last_data
FROM main.fleet_status
LEFT JOIN (SELECT aircraft, max(greatest(last_flown, last_judged)) AS last_data FROM store.coverage GROUP BY aircraft) USING (aircraft);
