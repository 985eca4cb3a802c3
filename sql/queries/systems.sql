-- name: last_training
SELECT max(trained_at) FROM store.system_trainings WHERE type = $type AND system = $system AND model = $model;

-- name: cached
SELECT * FROM store.system_cache WHERE type = $type AND system = $system AND basis = $basis;

-- name: prune
-- current_flights is lent: aircraft, flight and digest.
DELETE FROM store.system_cache AS cached
WHERE type = $type AND system = $system AND NOT (
    list_contains($bases::VARCHAR[], basis)
    AND EXISTS (
        FROM current_flights AS listed
        WHERE listed.aircraft = cached.aircraft AND listed.flight = cached.flight AND listed.digest = cached.digest
    )
);

-- name: sensitivity
SELECT basis, channel, smallest_fault FROM store.system_sensitivity WHERE basis IS NOT NULL;

-- name: chosen
SELECT DISTINCT type, system, model FROM system_health WHERE raises_alerts AND status = 'ok';
