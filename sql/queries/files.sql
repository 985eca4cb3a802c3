-- name: known
SELECT file_id, path, kind, sha256, signature, reading_digest, status, rows_loaded, is_unterminated
FROM store.files WHERE status <> 'replaced' AND NOT is_earlier ORDER BY file_id;

-- name: withdrawn
SELECT file_id, path, kind, sha256, signature, reading_digest, status, rows_loaded, is_unterminated
FROM store.files WHERE is_withdrawn AND NOT is_earlier ORDER BY file_id;

-- name: holding
SELECT file_id, path, kind, is_earlier FROM store.files WHERE status = 'loaded' ORDER BY file_id;

-- name: earlier_versions
SELECT file_id FROM store.files WHERE path = $path AND status = 'loaded' AND is_earlier ORDER BY file_id;

-- name: next_ids
SELECT nextval('store.file_ids') FROM range($number);

-- name: erase
DELETE FROM store.rejections WHERE file_id = $file_id;
DELETE FROM store.checks WHERE file_id = $file_id;
DELETE FROM store.files WHERE file_id = $file_id AND status <> 'replaced';

-- name: retire
UPDATE store.files SET status = 'replaced', replaced_by_run_id = $run_id
WHERE file_id = $file_id AND status = 'loaded';

-- name: supersede
UPDATE store.files SET is_earlier = true WHERE path = $path AND (status = 'loaded' OR is_withdrawn);
DELETE FROM store.rejections WHERE file_id = $file_id;
DELETE FROM store.checks WHERE file_id = $file_id;

-- name: withdraw
UPDATE store.files SET status = 'replaced', is_withdrawn = true, replaced_by_run_id = $run_id
WHERE file_id = $file_id AND status = 'loaded';

-- name: reinstate
UPDATE store.files AS own
SET status = 'loaded', is_withdrawn = false, replaced_by_run_id = NULL,
    is_earlier = is_earlier OR EXISTS (FROM store.files WHERE path = own.path AND status = 'loaded' AND NOT is_earlier)
WHERE file_id = $file_id AND is_withdrawn;

-- name: record_restored
-- Under a path of their own, where no later version can remove them again.
INSERT INTO store.files BY NAME
SELECT $restored_id AS file_id, path || $suffix AS path, kind, sha256, reading_digest, 'loaded' AS status,
    $records AS rows_read, $records AS rows_loaded, 0 AS rows_rejected, [] AS notes, aircraft, is_unterminated,
    false AS is_in_inbox, $run_id AS run_id, true AS is_earlier
FROM store.files WHERE file_id = $file_id LIMIT 1;

-- name: list_aircraft_anew
UPDATE store.files AS own SET aircraft = held.aircraft
FROM (
    SELECT file_id, list(DISTINCT aircraft ORDER BY aircraft) AS aircraft FROM store.file_aircraft
    WHERE $file_ids::INTEGER[] IS NULL OR file_id IN (SELECT unnest($file_ids::INTEGER[])) GROUP BY ALL
) AS held
WHERE own.file_id = held.file_id AND status = 'loaded';

-- name: read_again_if_any_rejected
-- A row that was rejected as a duplicate may not be one, once two names have parted.
UPDATE store.files SET reading_digest = reading_digest || '-'
WHERE status = 'loaded' AND file_id IN (SELECT file_id FROM store.rejections);

-- name: relocate
UPDATE store.files SET path = $path, signature = $signature WHERE file_id = $file_id AND status = 'loaded';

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
    (SELECT any_value(types) FROM store.fleet),
    (SELECT any_value(concat(rules, operation_gap_s, flight_gap_s)) FROM store.naming)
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
