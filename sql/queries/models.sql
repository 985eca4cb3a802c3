-- name: find
-- The given version, or else the newest.
SELECT * FROM store.models
WHERE name = $name AND ($version::INTEGER IS NULL OR version = $version)
ORDER BY registered_at DESC LIMIT 1;

-- name: add
DELETE FROM store.models WHERE name = $name AND version IS NULL;
INSERT INTO store.models VALUES ($name, $version, $digest, $run_id, $registered_at, $details, $description, $arrays);

-- name: list
SELECT name, version, registered_at, run_id FROM store.models ORDER BY name, registered_at;
