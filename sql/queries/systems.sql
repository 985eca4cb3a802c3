-- name: last_training
SELECT max(trained_at) FROM store.system_trainings WHERE type = $type AND system = $system AND model = $model;

-- name: sensitivity
SELECT basis, channel, smallest_fault FROM store.system_sensitivity WHERE basis IS NOT NULL;

-- name: chosen
SELECT DISTINCT type, system, model FROM system_health WHERE raises_alerts AND status = 'ok';
