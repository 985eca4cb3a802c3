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

-- name: layouts
SELECT parameters, list(file_id) FROM store.state_parameters GROUP BY parameters;

-- name: near_acquisitions
-- The samples within the window around each row of `wanted`. Time is cut into buckets one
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
        -- The state of a flight's figures is that of their own acquisition alone.
        AND (timestamp = acquired_at OR file_id NOT IN (SELECT source_file_id FROM store.figures_published))
),
overruled AS (SELECT file_id, aircraft, timestamp, list(parameter) AS lost FROM store.state_overlaps GROUP BY ALL),
masks AS (
    SELECT file_id, aircraft, timestamp, [list_contains(lost, name) FOR name IN parameters] AS is_lost
    FROM overruled JOIN store.state_parameters USING (file_id)
)
SELECT position, file_id, if(is_lost IS NULL, readings, [if(is_lost[i], NULL, value) FOR value, i IN readings]) AS readings
FROM nearby SEMI JOIN store.state_parameters USING (file_id) LEFT JOIN masks USING (file_id, aircraft, timestamp)
ORDER BY position, timestamp, file_id;

-- name: recorded_channels
-- What the aircraft in `wanted` record.
SELECT DISTINCT channel, source, format = 'table' AS is_from_table,
    coalesce(source_unit = unit, true) AS is_unconverted
FROM store.recording_channels JOIN store.current_recordings USING (recording_id)
WHERE is_dated AND aircraft IN (SELECT aircraft FROM wanted);

-- name: from_recordings
-- Each parameter's mean in the same window, from the channels in `chosen`. Times are compared in whole microseconds.
WITH windows AS (
    SELECT position, recording_id, format = 'table' AS is_from_table,
        epoch_us(wanted.timestamp) - epoch_us(recording.timestamp) AS centre_us,
        epoch_us($until::TIMESTAMP) - epoch_us(recording.timestamp) AS until_us
    FROM wanted
    JOIN store.current_recordings AS recording ON recording.aircraft = wanted.aircraft AND is_dated
        AND epoch_us(wanted.timestamp)
            BETWEEN epoch_us(recording.timestamp) - $window_us AND epoch_us(ends_at) + $window_us
),
buckets AS (
    SELECT position, column_number, channel_id, centre_us, until_us,
        centre_us // $window_us + unnest([-1, 0, 1]) AS bucket
    FROM windows
    JOIN store.recording_channels USING (recording_id)
    JOIN chosen USING (channel, source, is_from_table)
),
samples AS NOT MATERIALIZED (
    SELECT channel_id, round(time_s * 1e6)::BIGINT AS time_us, value FROM store.samples
)
SELECT position, column_number, favg(value) AS value
FROM samples JOIN buckets ON buckets.channel_id = samples.channel_id AND bucket = time_us // $window_us
WHERE abs(time_us - centre_us) <= $window_us AND time_us < until_us
GROUP BY ALL;
