-- name: files
SELECT name FROM store.sample_archives ORDER BY archive_id;

-- name: no_view
CREATE OR REPLACE VIEW store.archived_samples AS
SELECT 0 AS archive_id, 0::BIGINT AS channel_id, 0::DOUBLE AS time_s, 0::DOUBLE AS value WHERE false;

-- name: view
CREATE OR REPLACE VIEW store.archived_samples AS
SELECT archive_id, channel_id, time_s, value FROM read_parquet({files}, hive_partitioning = false);

-- name: due
SELECT file_id, sum(samples)::BIGINT AS samples
FROM store.recording_channels JOIN store.recordings USING (file_id, recording_id)
WHERE archive_id = 0
GROUP BY file_id HAVING max(timestamp + to_seconds(duration_s)) < $before
ORDER BY file_id;

-- name: next_id
SELECT nextval('store.archive_ids');

-- name: channels
SELECT channel_id FROM store.recording_channels WHERE file_id = $file_id AND archive_id = 0 ORDER BY ALL;

-- name: record
INSERT INTO store.sample_archives VALUES ($archive_id, $name);
UPDATE store.recording_channels SET archive_id = $archive_id
WHERE archive_id = 0 AND file_id IN (SELECT unnest($file_ids::INTEGER[]));
DELETE FROM store.recording_samples WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]));

-- name: forget_unused
DELETE FROM store.sample_archives WHERE archive_id NOT IN (SELECT archive_id FROM store.recording_channels);

-- name: archived_channels
SELECT file_id, list(channel_id ORDER BY channel_id) FROM store.recording_channels
WHERE archive_id > 0 AND file_id IN (SELECT unnest($file_ids::INTEGER[])) GROUP BY file_id ORDER BY file_id;

-- name: mark_recalled
UPDATE store.recording_channels AS own
SET archive_id = 0, time_scale = coding.time_scale, time_offset = coding.time_offset,
    value_scale = coding.value_scale, value_offset = coding.value_offset
FROM coding WHERE own.channel_id = coding.channel_id;

-- name: samples
SELECT channel_id, time_s, value FROM read_parquet($file, hive_partitioning = false)
WHERE channel_id BETWEEN $first_id AND $last_id AND list_contains($channel_ids::BIGINT[], channel_id);

-- name: free_share
SELECT free_blocks / greatest(total_blocks, 1) FROM pragma_database_size() WHERE database_name = current_database();

-- name: copy_whole
ATTACH {target} AS packed;
COPY FROM DATABASE draft TO packed;
DETACH packed;
