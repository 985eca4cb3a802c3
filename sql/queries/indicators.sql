-- name: identify_acquisitions
INSERT INTO store.acquisitions (acquisition_id, aircraft, operation, timestamp)
SELECT (SELECT coalesce(max(acquisition_id), -1) FROM store.acquisitions) + row_number() OVER (ORDER BY position),
    aircraft, operation, timestamp
FROM incoming ANTI JOIN store.acquisitions USING (aircraft, operation, timestamp);

SELECT acquisition_id FROM incoming JOIN store.acquisitions USING (aircraft, operation, timestamp) ORDER BY position;

-- name: series
SELECT series_id, component, indicator FROM store.series ORDER BY series_id;

-- name: settle
DELETE FROM store.indicator_overlaps;
CREATE OR REPLACE TEMP TABLE given AS
SELECT acquisition_id, file_id, min(series_id) AS series_id, max(hours) AS hours, count(*) AS readings
FROM store.indicator_values GROUP BY ALL;

CREATE OR REPLACE TEMP TABLE acquired AS
SELECT acquisition_id, count(file_id) > 1 AS is_shared, min(series_id) AS series_id, arg_max(hours, file_id) AS hours
FROM store.acquisitions LEFT JOIN given USING (acquisition_id)
GROUP BY acquisition_id;

UPDATE store.acquisitions AS own SET first_series_id = series_id, airframe_hours = hours FROM acquired
WHERE own.acquisition_id = acquired.acquisition_id
    AND (first_series_id IS DISTINCT FROM series_id OR airframe_hours IS DISTINCT FROM hours);

-- Aircraft are numbered, because text in every row of the values would take several times as long.
DELETE FROM store.measured_series;
INSERT INTO store.measured_series
WITH numbered AS MATERIALIZED (
    SELECT aircraft, min(acquisition_id) AS number FROM store.acquisitions GROUP BY aircraft
),
measured AS (
    SELECT number, series_id, min(timestamp) AS first_at
    FROM store.indicator_values
    JOIN (SELECT acquisition_id, number, timestamp FROM store.acquisitions JOIN numbered USING (aircraft)) USING (acquisition_id)
    GROUP BY ALL
)
SELECT aircraft, series_id, first_at FROM measured JOIN numbered USING (number);

INSERT INTO store.indicator_overlaps
WITH shared_acquisitions AS (
    SELECT acquisition_id FROM acquired WHERE is_shared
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

-- The daily review needs these counts on every first page. It counts logs and raw files apart.
UPDATE store.acquisitions AS own SET readings = counted.readings
FROM (
    SELECT acquisition_id, sum(readings) AS readings
    FROM acquired LEFT JOIN (
        FROM (
            SELECT acquisition_id, file_id, readings FROM given
            UNION ALL
            SELECT acquisition_id, file_id, -count(*) FROM store.indicator_overlaps GROUP BY ALL
        )
        ANTI JOIN (SELECT file_id FROM store.files WHERE kind <> 'indicators') USING (file_id)
    ) USING (acquisition_id)
    GROUP BY ALL
) AS counted
WHERE own.acquisition_id = counted.acquisition_id AND own.readings IS DISTINCT FROM counted.readings;

-- A number starts a new operation when it returns after a long gap, or after another of the same
-- component. Its first keeps the name, and later ones add their start. With no number, a gap starts one.
UPDATE store.acquisitions AS own SET distinct_operation = named.operation
FROM (
    WITH gaps AS (
        SELECT coalesce(any_value(operation_gap_s), 6 * 3600) AS operation_s, coalesce(any_value(flight_gap_s), 1800) AS flight_s
        FROM store.naming
    ),
    seen AS (
        SELECT acquisition_id, aircraft, operation, timestamp,
            if(lag(operation) OVER alike <> operation, lag(timestamp) OVER alike, NULL) AS other_at
        FROM store.acquisitions WHERE first_series_id IS NOT NULL
        WINDOW alike AS (PARTITION BY aircraft, first_series_id ORDER BY timestamp, operation)
    ),
    stepped AS (
        SELECT *, lag(timestamp) OVER (PARTITION BY aircraft, operation ORDER BY timestamp) AS before,
            epoch(timestamp) - epoch(before) AS gap_s
        FROM seen, gaps
    ),
    started AS (
        SELECT *, min(timestamp) OVER same_number AS first,
            max(timestamp) FILTER (before IS NULL OR if(
                operation = '', gap_s >= flight_s, gap_s > operation_s OR (other_at > before AND other_at < timestamp)
            )) OVER same_number AS start
        FROM stepped
        WINDOW same_number AS (PARTITION BY aircraft, operation ORDER BY timestamp ROWS UNBOUNDED PRECEDING)
    )
    SELECT acquisition_id, CASE
        -- What goes on for longer than any flight is continuous monitoring, where each time stands alone.
        WHEN operation = '' THEN if(epoch(timestamp) - epoch(start) > operation_s, timestamp, start)::VARCHAR
        WHEN start > first THEN operation || '@' || replace(start::VARCHAR, ' ', 'T')
    END AS operation
    FROM started
) AS named
WHERE own.acquisition_id = named.acquisition_id AND distinct_operation IS DISTINCT FROM named.operation;

-- name: forget_unused
DELETE FROM store.serials AS own WHERE NOT EXISTS (
    FROM store.indicator_values AS held JOIN store.series USING (series_id)
    WHERE held.file_id = own.file_id AND held.acquisition_id = own.acquisition_id AND series.component = own.component
);
DELETE FROM store.acquisitions WHERE acquisition_id NOT IN (SELECT DISTINCT acquisition_id FROM store.indicator_values);
DELETE FROM store.series WHERE series_id NOT IN (SELECT DISTINCT series_id FROM store.indicator_values);

-- name: components
SELECT component, list(series_id ORDER BY indicator) AS series_ids, list(indicator ORDER BY indicator) AS indicators
FROM store.series GROUP BY component ORDER BY component;

-- name: acquisitions
SELECT acquisition_id, aircraft, coalesce(distinct_operation, operation) AS operation, timestamp
FROM store.acquisitions WHERE timestamp < $until;

-- name: series_values
SELECT acquisition_id, series_id, value
FROM store.current_values
WHERE series_id BETWEEN $first_id AND $last_id AND series_id IN (SELECT unnest($series_ids::INTEGER[]));

-- name: component_serials
SELECT acquisition_id, serial FROM store.current_serials WHERE component = $component;

-- name: flag_tally
SELECT
    (SELECT count(*) > 0 FROM store.series) AS has_indicators,
    count(DISTINCT (aircraft, component, indicator)) FILTER (flag = 'stuck') AS stuck,
    count(DISTINCT (aircraft, component, indicator)) FILTER (flag = 'dead') AS dead,
    count(DISTINCT aircraft) FILTER (flag = 'no_flight_state') AS no_state
FROM store.quality_flags;
