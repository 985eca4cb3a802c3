-- name: checkpoint
SELECT checkpoint FROM store.threshold_checkpoint;

-- name: store_checkpoint
INSERT INTO store.threshold_checkpoint VALUES ($checkpoint);

-- name: extent
SELECT (SELECT count(*) FROM store.indicator_values) - (SELECT count(*) FROM store.indicator_overlaps) AS values,
    (SELECT coalesce(max(file_id), 0) FROM store.files) AS last_file_id;

-- name: has_derived_values
SELECT EXISTS (FROM store.vibration_published) OR EXISTS (FROM store.figures_published);

-- name: derived_digests
SELECT component, bit_xor(hash(aircraft, coalesce(distinct_operation, operation), timestamp, indicator, value, serial))
FROM store.current_values
ANTI JOIN (FROM store.files WHERE kind = 'indicators') USING (file_id)
JOIN store.acquisitions USING (acquisition_id)
JOIN store.series USING (series_id)
JOIN marks USING (component, aircraft)
LEFT JOIN store.current_serials USING (acquisition_id, component)
WHERE timestamp <= mark
GROUP BY component;

-- name: recordings_digest
-- Of those under way at an acquisition up to `marks`. A flight's figures bring a state of their own.
WITH judged AS (
    SELECT aircraft, timestamp AS acquired_at FROM store.acquisitions
    ANTI JOIN store.figures_published USING (aircraft, operation, timestamp)
    JOIN marks USING (aircraft) WHERE timestamp <= mark
)
SELECT coalesce(bit_xor(hash(recording.aircraft, digest)), 0)
FROM store.current_recordings AS recording
ASOF JOIN judged ON judged.aircraft = recording.aircraft AND recording.timestamp - to_seconds($window_s) <= acquired_at
WHERE is_dated AND acquired_at <= ends_at + to_seconds($window_s);

-- name: settled_files
-- Files whose change can alter any past verdict. Maintenance and limits are compared by component.
SELECT file_id, sha256, reading_digest FROM store.files
WHERE status = 'loaded' AND (
    kind = 'aircraft' OR (kind IN ('indicators', 'flight_state') AND file_id <= $last_file_id)
)
ORDER BY file_id;

-- name: has_late_data
-- Whether a newer file adds or changes anything from before an aircraft's time in `marks`.
WITH exports AS (SELECT file_id FROM store.files WHERE kind IN ('indicators', 'flight_state')),
arrived AS (
    SELECT aircraft, timestamp
    FROM store.indicator_values AS fresh
    ANTI JOIN (FROM store.indicator_overlaps WHERE value = kept_value AND file_id <= $last_file_id) AS same
        USING (acquisition_id, series_id)
    JOIN store.acquisitions USING (acquisition_id)
    WHERE fresh.file_id > $last_file_id AND fresh.file_id IN (FROM exports)
    UNION ALL
    SELECT aircraft, timestamp
    FROM store.state_samples AS fresh
    ANTI JOIN (
        SELECT aircraft, timestamp FROM store.state_overlaps WHERE file_id <= $last_file_id
        GROUP BY ALL HAVING bool_and(value = kept_value)
    ) USING (aircraft, timestamp)
    WHERE fresh.file_id > $last_file_id AND fresh.file_id IN (FROM exports)
)
SELECT count(*) > 0 FROM arrived JOIN marks USING (aircraft) WHERE timestamp < mark;

-- name: drop_unsettled
DELETE FROM store.threshold_verdicts AS stored
USING (SELECT place_id, mark FROM marks JOIN store.threshold_places USING (type, component, aircraft)) AS own
WHERE stored.timestamp >= (SELECT min(mark) FROM marks) AND stored.place_id = own.place_id AND stored.timestamp >= own.mark;

-- name: drop_other_components
DELETE FROM store.threshold_verdicts
WHERE place_id IN (SELECT place_id FROM store.threshold_places ANTI JOIN kept USING (type, component));

-- name: places
SELECT type, component, aircraft FROM store.threshold_places ORDER BY place_id;

-- name: faults
SELECT * EXCLUDE (run_id) FROM store.threshold_faults;

-- name: drop_recent_flags
-- Missing flight state is one flag for a whole history, so it stays unless there is a newer one.
DELETE FROM store.quality_flags AS flags
WHERE NOT EXISTS (FROM marks WHERE marks.aircraft = flags.aircraft AND flags.last_seen < mark)
    AND (flag <> 'no_flight_state' OR list_contains($stateless::VARCHAR[], concat(aircraft, '/', component)));
UPDATE store.quality_flags SET is_current = false;
