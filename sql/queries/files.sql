-- name: known
SELECT file_id, path, kind, sha256, signature, reading_digest, status, rows_loaded, is_unterminated
FROM store.files WHERE status <> 'replaced' ORDER BY file_id;

-- name: next_id
SELECT nextval('store.file_ids');

-- name: record
INSERT INTO store.files VALUES (
    $file_id, $path, $kind, $sha256, $signature, $reading_digest, $status,
    $rows_loaded + $rows_rejected, $rows_loaded, $rows_rejected, $reason, $notes, $aircraft,
    $is_unterminated, true, $run_id, NULL
);

-- name: erase
DELETE FROM store.rejections WHERE file_id = $file_id;
DELETE FROM store.checks WHERE file_id = $file_id;
DELETE FROM store.files WHERE file_id = $file_id AND status <> 'replaced';

-- name: retire
UPDATE store.files SET status = 'replaced', replaced_by_run_id = $run_id
WHERE file_id = $file_id AND status = 'loaded';

-- name: relocate
UPDATE store.files SET path = $path, signature = $signature WHERE file_id = $file_id AND status = 'loaded';

-- name: has_loaded
SELECT count(*) > 0 FROM store.files WHERE kind = $kind AND run_id = $run_id AND status = 'loaded';

-- name: check_overview
SELECT path, status, rows_read, rows_rejected, reason, notes,
    count(*) FILTER (outcome = 'passed') AS passed, count(*) FILTER (outcome IN ('failed', 'crashed')) AS failed
FROM main.files LEFT JOIN store.checks USING (file_id)
GROUP BY path, status, rows_read, rows_rejected, reason, notes
ORDER BY status = 'loaded', failed = 0, path;

-- name: mark_present
UPDATE store.files SET is_in_inbox = path IN (SELECT unnest($paths::VARCHAR[]));

-- name: fingerprint
SELECT left(sha256(concat(
    (SELECT string_agg(concat(kind, sha256, reading_digest, rows_loaded), '' ORDER BY file_id)
     FROM store.files WHERE status = 'loaded'),
    (SELECT any_value(types) FROM store.fleet)
)), 16);

-- name: conflict_count
SELECT count(*) FROM main.conflicts;

-- name: store_fleet
DELETE FROM store.fleet;
INSERT INTO store.fleet VALUES ($types);

-- name: fleet
SELECT types FROM store.fleet;

-- name: aircraft_types
SELECT aircraft, type FROM main.aircraft;
