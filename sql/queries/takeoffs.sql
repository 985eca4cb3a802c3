-- name: searches
SELECT search_key, is_possible FROM store.takeoff_searches;

-- name: traces
SELECT * FROM store.takeoff_traces ORDER BY search_key, liftoff_s;

-- name: forget_others
DELETE FROM store.takeoff_searches WHERE search_key NOT IN (SELECT unnest($keys::VARCHAR[]));
DELETE FROM store.takeoff_traces WHERE search_key NOT IN (SELECT search_key FROM store.takeoff_searches);
