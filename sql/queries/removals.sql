-- name: record
INSERT INTO store.removals
SELECT coalesce(max(removal_id), 0) + 1, $run_id, $now, $path, $kind, $reason, $records, NULL FROM store.removals
RETURNING removal_id;

-- name: store_batch
INSERT INTO store.removed_batches VALUES ($removal_id, $file_id, $table_name, $content);

-- name: indicator_rows
-- Under their names as written, since ids and names may change before they come back.
SELECT coalesce(written_aircraft, aircraft) AS aircraft, operation, timestamp,
    coalesce(written_component, component) AS component, indicator, value, serial, hours, line
FROM store.indicator_values AS own
JOIN store.acquisitions USING (acquisition_id)
JOIN store.series USING (series_id)
LEFT JOIN (
    SELECT acquisition_id, component, any_value(serial) AS serial FROM store.serials WHERE file_id = $file_id GROUP BY ALL
) USING (acquisition_id, component)
WHERE file_id = $file_id AND ($verdict IS NULL OR own.rowid IN (SELECT row_id FROM verdicts WHERE verdict = $verdict));

-- name: no_verdicts
CREATE OR REPLACE TEMP TABLE verdicts (file_id INTEGER, row_id BIGINT, verdict VARCHAR);

-- name: one
SELECT * FROM store.removals WHERE removal_id = $removal_id;

-- name: all
SELECT * EXCLUDE (kind, run_id) FROM main.removals ORDER BY id;

-- name: records
SELECT removal_id AS id, line, aircraft, timestamp, record FROM store.removed_records
WHERE list_contains($ids::INTEGER[], removal_id) ORDER BY rowid;

-- name: batches
SELECT file_id, table_name, rowid FROM store.removed_batches WHERE removal_id = $removal_id ORDER BY rowid;

-- name: batch
SELECT content FROM store.removed_batches WHERE rowid = $row_id;

-- name: mark_restored
UPDATE store.removals SET restored_at = $now WHERE removal_id = $removal_id;
DELETE FROM store.removed_batches WHERE removal_id = $removal_id;

-- name: one_measurement_each
DELETE FROM store.vibration_measurements
WHERE rowid NOT IN (SELECT arg_max(rowid, file_id) FROM store.vibration_measurements GROUP BY source);

-- name: begin_run
-- A change made by hand is recorded as an ingest, so that each run's files can still be traced.
INSERT INTO store.runs (run_id, flow, started_at, finished_at, status, is_simulated, settings, release)
SELECT $run_id, 'ingest', $now, $now, 'done', coalesce(bool_or(is_simulated), false), '{}', $release FROM store.runs;
