-- name: record_parameters
INSERT INTO store.state_parameters VALUES ($file_id, $parameters);

-- name: settle
DELETE FROM store.state_overlaps;

INSERT INTO store.state_overlaps
WITH shared_times AS (
    SELECT aircraft, timestamp FROM store.state_samples GROUP BY ALL HAVING min(file_id) < max(file_id)
),
contested AS (
    SELECT file_id, line, aircraft, timestamp, unnest(parameters) AS parameter, unnest(readings) AS value
    FROM store.state_samples
    SEMI JOIN shared_times USING (aircraft, timestamp)
    JOIN store.state_parameters USING (file_id)
)
SELECT *, max(file_id) OVER same_key AS kept_file_id, arg_max(value, file_id) OVER same_key
FROM contested
WHERE value IS NOT NULL
WINDOW same_key AS (PARTITION BY aircraft, timestamp, parameter)
QUALIFY file_id < kept_file_id;

-- name: parameters
SELECT DISTINCT unnest(parameters) AS parameter FROM store.state_parameters ORDER BY parameter;

-- name: at_acquisitions
-- Each parameter's mean within the window around each row of `wanted`. Time is cut into buckets one
-- window long, so that this is an equality join and not a comparison of every pair of times.
WITH buckets AS (
    SELECT position, aircraft, timestamp AS acquired_at,
        epoch_us(timestamp) // $window_us + unnest([-1, 0, 1]) AS bucket
    FROM wanted
),
nearby AS (
    SELECT position, file_id, sample.aircraft, timestamp, readings
    FROM store.state_samples AS sample
    JOIN buckets ON buckets.aircraft = sample.aircraft AND bucket = epoch_us(timestamp) // $window_us
    WHERE abs(epoch_us(timestamp) - epoch_us(acquired_at)) <= $window_us AND timestamp < $until
),
numbered AS (
    SELECT file_id, parameters,
        [list_position($parameters::VARCHAR[], name) - 1 FOR name IN parameters] AS columns
    FROM store.state_parameters
),
readings AS (
    SELECT position, file_id, aircraft, timestamp,
        unnest(parameters) AS parameter, unnest(columns) AS column_number, unnest(readings) AS value
    FROM nearby JOIN numbered USING (file_id)
)
SELECT position, column_number, favg(value) AS value
FROM readings ANTI JOIN store.state_overlaps USING (file_id, aircraft, timestamp, parameter)
WHERE value IS NOT NULL
GROUP BY ALL;
