-- name: surplus_models
-- Beyond the newest few, and not pinned.
SELECT name, version, digest FROM store.models
QUALIFY row_number() OVER (PARTITION BY name ORDER BY registered_at DESC) > $kept
    AND NOT list_contains($pinned::VARCHAR[], concat(name, '/', version));

-- name: drop_model
DELETE FROM store.models WHERE name = $name AND digest = $digest AND version IS NOT DISTINCT FROM $version;

-- name: expired_runs
-- A run that holds a kept model or a current result stays, however old.
SELECT run_id, mlflow_run_id, prefect_run_id, started_at FROM store.runs
WHERE started_at < $before AND run_id <> $run_id AND run_id IN (SELECT run_id FROM store.steps)
    AND run_id NOT IN (
        SELECT run_id FROM store.models
        UNION SELECT run_id FROM store.outcomes
        UNION SELECT run_id FROM store.step_inputs
        UNION SELECT run_id FROM main.sweep
    )
ORDER BY started_at;

-- name: runs
SELECT run_id, mlflow_run_id, prefect_run_id FROM store.runs;

-- name: strip_run
-- The run's own row stays, so that files and results can still be traced to it.
DELETE FROM store.steps WHERE run_id = $run_id;
DELETE FROM store.tracked_runs WHERE run_id = $run_id;
DELETE FROM store.sweeps WHERE run_id = $run_id;
UPDATE store.runs SET mlflow_run_id = NULL, prefect_run_id = NULL WHERE run_id = $run_id;
