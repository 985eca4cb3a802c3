-- name: newest
SELECT * FROM store.models WHERE name = $name ORDER BY registered_at DESC LIMIT 1;

-- name: pinned
-- 0.1.0 could give two models one number. A pin means the one that had it when the pin was made.
SELECT * FROM store.models WHERE name = $name AND version = $version
ORDER BY if(date_trunc('second', registered_at) <= try_cast($pinned_at AS TIMESTAMP), registered_at, NULL) DESC NULLS LAST,
    registered_at
LIMIT 1;

-- name: highest_version
SELECT coalesce(max(version), 0) FROM store.models WHERE name = $name;

-- name: add
DELETE FROM store.models WHERE name = $name AND version IS NULL;
INSERT INTO store.models VALUES ($name, $version, $digest, $run_id, $registered_at, $details, $description, $arrays);

-- name: describe
UPDATE store.models SET details = $details WHERE name = $name AND registered_at = $registered_at AND details <> $details;

-- name: list
SELECT name, version, registered_at, run_id FROM store.models ORDER BY name, registered_at;
