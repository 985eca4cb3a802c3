-- name: rejected
-- A row that another repeats exactly has counted.
SELECT path AS "File", line AS "Line", rejections.reason AS "Why"
FROM store.rejections JOIN main.files USING (file_id)
WHERE kind IN ('maintenance', 'limits') AND status = 'loaded' AND column_name IS NULL
    AND rejections.reason NOT LIKE 'duplicate%says the same'
ORDER BY file_id DESC, line DESC;

-- name: unmatched
SELECT file AS "File", line AS "Line", kind AS "Kind", name AS "Name", nearest AS "Nearest",
    event IS DISTINCT FROM 'inspection' AS matters
FROM store.unmatched_records
ORDER BY NOT matters, event IS NULL, jaro_winkler_similarity(lower(name), lower(nearest)) DESC, file, line;

-- name: removals
SELECT id AS "Removal", removed_at AS "Time", file AS "File", records AS "Records", reason AS "Why",
    removed_at > $since AS is_news
FROM main.removals WHERE restored_at IS NULL ORDER BY id DESC;

-- name: spellings
-- Only a join of two spellings that both have data changes a history.
SELECT kind AS "Kind", spelling AS "Spelling", name AS "Name", source = 1 AND named_at > $since AS is_news
FROM store.spellings WHERE spelling <> name ORDER BY ALL;
