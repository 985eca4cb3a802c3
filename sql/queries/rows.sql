-- name: all
FROM store.{table} WHERE file_id = $file_id;

-- name: numbered
SELECT rowid AS row_id, * FROM store.{table} WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]));

-- name: count
SELECT count(*) FROM store.{table} WHERE file_id = $file_id;

-- name: chosen
FROM store.{table} WHERE file_id = $file_id AND rowid IN (SELECT row_id FROM verdicts WHERE verdict = $verdict);

-- name: linked
FROM store.{table} WHERE file_id = $file_id AND {link} IN (SELECT {link} FROM {parent});

-- name: delete_chosen
DELETE FROM store.{table} WHERE file_id = $file_id AND rowid IN (SELECT row_id FROM verdicts);

-- name: delete_unless_kept
DELETE FROM store.{table}
WHERE file_id = $file_id AND rowid NOT IN (SELECT row_id FROM verdicts WHERE verdict = 'kept');

-- name: delete_orphans
DELETE FROM store.{table}
WHERE file_id = $file_id AND {link} NOT IN (SELECT {link} FROM store.{parent} WHERE file_id = $file_id);
