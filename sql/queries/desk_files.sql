-- name: signatures
SELECT path, signature FROM store.files WHERE signature IS NOT NULL;

-- name: aircraft
SELECT DISTINCT name AS aircraft FROM store.aircraft_names;

-- name: same_logs
SELECT path, status FROM main.files WHERE kind = 'flights' AND sha256 = $sha256;

-- name: all
-- A raw file from which nothing was measured is refused, for the reason that the night found.
WITH listed AS (
    SELECT path, min(reason) AS refused_for
    FROM store.vibration_listed LEFT JOIN store.vibration_refusals USING (source)
    GROUP BY ALL
),
unused AS (
    SELECT file_id, if(listed.path IS NULL, 'no manifest lists it', refused_for) AS unused_for
    FROM store.vibration_files JOIN store.files USING (file_id) LEFT JOIN listed USING (path)
    ANTI JOIN store.vibration_measurements USING (file_id)
    WHERE status = 'loaded' AND unused_for IS NOT NULL AND NOT ends_with(lower(path), '.tdms_index')
),
shown AS (
    SELECT * REPLACE (if(unused_for IS NULL, status, 'set_aside') AS status, coalesce(reason, unused_for) AS reason)
    FROM main.files LEFT JOIN unused USING (file_id)
)
SELECT path, shown.status, replace(replace(shown.status, '_', ' '), 'loaded', 'read') AS verdict,
    shown.sha256, signature, aircraft, nullif(shown.rows_read, 0) AS rows_read, if(shown.rows_read > 0, shown.rows_rejected, NULL) AS rows_rejected,
    if(shown.status = 'withdrawn', (
        SELECT max(removal_id) FROM store.removals AS removal
        WHERE removal.path = shown.path AND removal.reason = 'withdrawn' AND restored_at IS NULL
    ), NULL) AS removal_id,
    concat_ws('; ', shown.reason, first_rejection, shown.notes) AS remarks,
    path IN (SELECT path FROM store.files ANTI JOIN unused USING (file_id) WHERE status = 'loaded') AS holds_data
FROM shown
JOIN store.files USING (file_id, path, run_id)
LEFT JOIN (SELECT file_id, arg_min('line ' || line || ': ' || reason, line) AS first_rejection FROM store.rejections GROUP BY ALL) USING (file_id)
ORDER BY shown.status = 'loaded', file_id DESC;
