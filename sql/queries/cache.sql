-- name: keys
SELECT key FROM store.cached_results WHERE analysis = $analysis;

-- name: results
SELECT key, result, arrays FROM store.cached_results SEMI JOIN wanted USING (key) WHERE analysis = $analysis;

-- name: drop_wanted
DELETE FROM store.cached_results WHERE analysis = $analysis AND key IN (SELECT key FROM wanted);

-- name: drop_others
DELETE FROM store.cached_results WHERE analysis = $analysis AND key NOT IN (SELECT key FROM wanted);
