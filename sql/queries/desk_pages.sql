-- name: findings
SELECT findings FROM store.alerts WHERE id = $id;

-- name: alert_series
-- A part with no indicator named stands for all its series.
SELECT $aircraft AS aircraft, series.component, series.indicator, bool_or(part.indicator IS NOT NULL) AS is_named
FROM alert_parts AS part
JOIN store.series ON lower(series.component) = lower(part.component)
    AND (part.indicator IS NULL OR series.indicator = part.indicator)
WHERE alert_id = $id AND series_id IN (SELECT series_id FROM store.measured_series WHERE aircraft = $aircraft)
GROUP BY ALL ORDER BY min(rank), series.indicator;

-- name: maintenance
SELECT timestamp, component, event, serial, note FROM main.maintenance WHERE aircraft = $aircraft AND $component IS NULL
UNION ALL
SELECT timestamp, component, event, serial, note FROM store.subject_maintenance
WHERE aircraft = $aircraft AND subject = $component
ORDER BY timestamp DESC;

-- name: component_alerts
SELECT alerts.*, work_order FROM alerts LEFT JOIN work_orders ON alert_id = id
WHERE aircraft = $aircraft AND id IN (SELECT alert_id FROM alert_parts WHERE lower(component) = lower($component))
ORDER BY last_seen DESC;

-- name: indicators
WITH measured AS (
    SELECT indicator, arg_max(value, timestamp) AS value, count(*) AS readings,
        epoch(min(timestamp)) AS first_s, epoch(max(timestamp)) AS last_s
    FROM store.readings WHERE aircraft = $aircraft AND component = $component
    GROUP BY ALL
),
judged AS (
    SELECT indicator, arg_max(threshold, timestamp) AS threshold, arg_max(threshold < expected, timestamp) AS is_lower,
        count(*) FILTER (alarm) AS alarms, max(timestamp) FILTER (alarm) AS last_alarm
    FROM store.alarms WHERE aircraft = $aircraft AND component = $component AND method = $method GROUP BY ALL
)
SELECT $aircraft AS aircraft, $component AS component, * FROM measured LEFT JOIN judged USING (indicator)
LEFT JOIN (
    SELECT * EXCLUDE (aircraft, component) FROM indicator_sensitivity WHERE aircraft = $aircraft AND component = $component
) USING (indicator)
ORDER BY last_alarm DESC NULLS LAST, alarms DESC, indicator;

-- name: readings
SELECT epoch(timestamp) AS time_s, value
FROM store.readings WHERE aircraft = $aircraft AND component = $component AND indicator = $indicator
ORDER BY timestamp;

-- name: listed_readings
WITH own AS (
    SELECT aircraft, coalesce(distinct_operation, operation) AS operation, timestamp, value, file_id, line
    FROM store.readings WHERE aircraft = $aircraft AND component = $component AND indicator = $indicator
        AND epoch(timestamp) BETWEEN coalesce($start::DOUBLE, '-inf') AND coalesce($end::DOUBLE, 'inf')
    ORDER BY timestamp DESC LIMIT $limit
)
SELECT own.* EXCLUDE (file_id, line), path AS file, if(kind = 'indicators', line, NULL) AS line, flight, kind = 'vibration' AS is_raw
FROM own
LEFT JOIN (SELECT file_id, path, kind FROM store.files WHERE status = 'loaded') USING (file_id)
LEFT JOIN (SELECT flight FROM store.current_recordings WHERE aircraft = $aircraft) ON flight = operation
ORDER BY timestamp DESC;

-- name: judged
SELECT method, epoch(timestamp) AS time_s, value, expected, threshold, alarm
FROM store.alarms WHERE aircraft = $aircraft AND component = $component AND indicator = $indicator
ORDER BY time_s;

-- name: methods
WITH judged AS (
    SELECT method, arg_max(threshold, timestamp) AS threshold, arg_max(threshold < expected, timestamp) AS is_lower,
        count(*) AS operations, count(*) FILTER (alarm) AS alarms, max(timestamp) FILTER (alarm) AS last_alarm
    FROM store.alarms WHERE aircraft = $aircraft AND component = $component AND indicator = $indicator GROUP BY ALL
)
SELECT method, replace(status, '_', ' ') AS status, judged.* EXCLUDE (method)
FROM thresholds LEFT JOIN judged USING (method)
WHERE component = $component AND indicator = $indicator
    AND type = $type
ORDER BY method;

-- name: sisters
WITH own AS (
    SELECT aircraft, arg_max(value, timestamp) AS value, median(value) AS median, max(value) AS highest,
        count(*) AS readings, max(timestamp) AS last_data
    FROM store.current_values JOIN store.acquisitions USING (acquisition_id)
    WHERE series_id = (SELECT series_id FROM store.series WHERE component = $component AND indicator = $indicator)
    GROUP BY ALL
)
SELECT own.*, $component AS component, $indicator AS indicator FROM own LEFT JOIN main.aircraft AS typed USING (aircraft)
WHERE coalesce(typed.type, 'fleet') = coalesce((SELECT type FROM main.aircraft WHERE aircraft = $aircraft), 'fleet')
ORDER BY value DESC;

-- name: alert_metrics
FROM alert_metrics WHERE $type IS NULL OR type = $type ORDER BY type, analysis;

-- name: sweep
SELECT sweep.*, faults - faults_alerted AS faults_missed, started_at, as_of
FROM sweep JOIN store.runs USING (run_id) ORDER BY rank NULLS LAST, method, setting;
