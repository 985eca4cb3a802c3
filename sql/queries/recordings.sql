-- name: next_ids
SELECT
    (SELECT coalesce(max(recording_id), 0) + 1 FROM store.recordings) AS recording_id,
    (SELECT coalesce(max(channel_id), 0) + 1 FROM store.recording_channels) AS channel_id;

-- name: day_of_file
INSERT INTO store.recording_days
SELECT $sha256, $day WHERE NOT EXISTS (FROM store.recording_days WHERE sha256 = $sha256);

SELECT day FROM store.recording_days WHERE sha256 = $sha256;

-- name: exports
SELECT recording_id, recordings.aircraft, given_flight, has_flight_column, timestamp, is_dated,
    duration_s, digest, path, format, channels, channel_ids
FROM store.recordings
JOIN (FROM store.files WHERE status = 'loaded') USING (file_id)
JOIN (
    SELECT recording_id, list(channel ORDER BY channel_id) AS channels,
        list(channel_id ORDER BY channel_id) AS channel_ids
    FROM store.recording_channels GROUP BY ALL
) USING (recording_id)
ORDER BY file_id, recording_id;

-- name: flights
SELECT aircraft, flight, timestamp, is_dated, duration_s, digest, channels, sources, channel_ids,
    units, aircraft_class, airframe, is_drone, motors, motor_low, motor_high, motor_ceiling,
    battery_cells, battery_capacity_mah
FROM store.current_recordings
JOIN (
    SELECT recording_id, list(channel ORDER BY channel_id) AS channels,
        list(source ORDER BY channel_id) AS sources, list(channel_id ORDER BY channel_id) AS channel_ids,
        list(unit ORDER BY channel_id) AS units
    FROM store.recording_channels GROUP BY ALL
) USING (recording_id)
WHERE CASE WHEN is_dated THEN ends_at ELSE timestamp END < $until;

-- name: storage
SELECT channel_id, name, time_scale, time_offset, value_scale, value_offset
FROM store.recording_channels LEFT JOIN store.sample_archives USING (archive_id)
WHERE channel_id BETWEEN $first_id AND $last_id;

-- name: samples
-- The range is what lets the scan skip the other recordings.
SELECT channel_id, time_s, value, time_code, value_code
FROM store.recording_samples
WHERE channel_id BETWEEN $first_id AND $last_id AND list_contains($channel_ids::BIGINT[], channel_id);
