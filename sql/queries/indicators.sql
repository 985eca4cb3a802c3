-- name: identify_acquisitions
INSERT INTO store.acquisitions
SELECT (SELECT coalesce(max(acquisition_id), -1) FROM store.acquisitions) + row_number() OVER (ORDER BY position),
    aircraft, operation, timestamp
FROM incoming ANTI JOIN store.acquisitions USING (aircraft, operation, timestamp);

SELECT acquisition_id FROM incoming JOIN store.acquisitions USING (aircraft, operation, timestamp) ORDER BY position;

-- name: series
SELECT series_id, component, indicator FROM store.series ORDER BY series_id;

-- name: settle
DELETE FROM store.indicator_overlaps;

INSERT INTO store.indicator_overlaps
WITH shared_acquisitions AS (
    SELECT acquisition_id FROM store.indicator_values GROUP BY ALL HAVING min(file_id) < max(file_id)
),
contested AS NOT MATERIALIZED (
    FROM store.indicator_values SEMI JOIN shared_acquisitions USING (acquisition_id)
),
kept AS (
    SELECT acquisition_id, series_id, max(file_id) AS kept_file_id, arg_max(value, file_id) AS kept_value
    FROM contested GROUP BY ALL HAVING count(*) > 1
)
SELECT file_id, line, acquisition_id, series_id, value, kept_file_id, kept_value
FROM contested JOIN kept USING (acquisition_id, series_id)
WHERE file_id < kept_file_id;

-- name: components
SELECT component, list(series_id ORDER BY indicator) AS series_ids, list(indicator ORDER BY indicator) AS indicators
FROM store.series GROUP BY component ORDER BY component;

-- name: acquisitions
SELECT acquisition_id, aircraft, operation, timestamp FROM store.acquisitions WHERE timestamp < $until;

-- name: component_values
SELECT acquisition_id, series_id, value
FROM store.current_values
WHERE series_id BETWEEN $first_id AND $last_id AND series_id IN (SELECT unnest($series_ids::INTEGER[]));

-- name: recent_values
SELECT acquisition_id, series_id, value FROM store.current_values SEMI JOIN wanted USING (acquisition_id)
ORDER BY series_id;

-- name: component_serials
SELECT acquisition_id, serial FROM store.current_serials WHERE component = $component;

-- name: maintenance
SELECT aircraft, timestamp, component, event, onset, serial, note
FROM main.maintenance WHERE timestamp < $until ORDER BY aircraft, timestamp, component, event;

-- name: limits
SELECT type, lower(component) AS component, lower(indicator) AS indicator, "limit", level FROM main.limits;

-- name: labels
SELECT aircraft, flight, subject, label FROM main.labels ORDER BY ALL;

-- name: flag_tally
SELECT
    (SELECT count(*) > 0 FROM store.series) AS has_indicators,
    count(DISTINCT (aircraft, component, indicator)) FILTER (flag = 'stuck') AS stuck,
    count(DISTINCT (aircraft, component, indicator)) FILTER (flag = 'dead') AS dead,
    count(DISTINCT aircraft) FILTER (flag = 'no_flight_state') AS no_state
FROM store.quality_flags;
