-- name: flights
-- Everything that each aircraft has sent, by flight. The mark changes when more of that flight arrives.
-- Counting all values and taking off those that a later file repeats is quicker than leaving them out.
WITH derived AS (SELECT file_id FROM store.files WHERE kind <> 'indicators'),
counted AS (
    SELECT acquisition_id, count(*) AS readings FROM store.indicator_values ANTI JOIN derived USING (file_id)
    WHERE $aircraft IS NULL GROUP BY ALL
    UNION ALL
    SELECT acquisition_id, count(*) FROM store.indicator_values
    SEMI JOIN (FROM store.acquisitions WHERE aircraft = $aircraft) USING (acquisition_id) ANTI JOIN derived USING (file_id) GROUP BY ALL
    UNION ALL
    SELECT acquisition_id, -count(*) FROM store.indicator_overlaps ANTI JOIN derived USING (file_id) GROUP BY ALL
),
sent AS (
    SELECT aircraft, coalesce(distinct_operation, operation) AS flight, timestamp AS starts_at, timestamp AS ends_at,
        readings, 0 AS logs, 0 AS acquisitions
    FROM store.acquisitions JOIN counted USING (acquisition_id)
    UNION ALL SELECT aircraft, flight, timestamp, ends_at, 0, 1, 0 FROM store.current_recordings
    UNION ALL SELECT aircraft, operation, timestamp, timestamp, 0, 0, 1 FROM store.vibration_listed
),
flights AS (
    SELECT aircraft, flight, min(starts_at) AS starts_at, max(ends_at) AS ends_at,
        sum(readings)::BIGINT AS readings, sum(logs)::BIGINT AS logs, sum(acquisitions)::BIGINT AS acquisitions
    FROM sent WHERE $aircraft IS NULL OR aircraft = $aircraft GROUP BY ALL
)
SELECT *, concat_ws(' ', readings, logs, acquisitions, flight) AS mark FROM flights ORDER BY aircraft, starts_at, flight;

-- name: acquired
-- What each of the aircraft's components gave on these flights, and which of its indicators gave nothing.
WITH chosen AS (
    SELECT acquisition_id, coalesce(distinct_operation, operation) AS flight FROM store.acquisitions
    WHERE aircraft = $aircraft AND flight IN (SELECT unnest($flights::VARCHAR[]))
),
given AS (SELECT series_id, flight, count(*) AS readings FROM store.current_values JOIN chosen USING (acquisition_id) GROUP BY ALL)
SELECT component AS subject, count(DISTINCT flight) AS flights, coalesce(sum(readings), 0)::BIGINT AS readings,
    coalesce(list(indicator ORDER BY indicator) FILTER (flight IS NULL), []) AS missing
FROM store.measured_series JOIN store.series USING (series_id) LEFT JOIN given USING (series_id)
WHERE aircraft = $aircraft GROUP BY ALL;

-- name: hours_since
SELECT subject, hours FROM hours_since_data WHERE aircraft = $aircraft;
