-- name: signatures
SELECT path, signature FROM store.files WHERE signature IS NOT NULL;

-- name: all
SELECT path, shown.status, replace(replace(shown.status, '_', ' '), 'loaded', 'read') AS verdict,
    shown.sha256, signature, aircraft, shown.rows_loaded, shown.rows_rejected,
    concat_ws('; ', shown.reason, first_rejection, shown.notes) AS remarks
FROM main.files AS shown
JOIN store.files USING (file_id, path, run_id)
LEFT JOIN (SELECT file_id, arg_min('line ' || line || ': ' || reason, line) AS first_rejection FROM store.rejections GROUP BY ALL) USING (file_id)
ORDER BY shown.status = 'loaded', file_id DESC;
