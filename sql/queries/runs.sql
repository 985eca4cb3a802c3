-- name: begin
INSERT INTO store.runs (run_id, flow, started_at, as_of, trial, inbox, is_simulated, settings, release, mlflow_run_id, prefect_run_id)
VALUES ($run_id, $flow, $started_at, $as_of, $trial, $inbox, $is_simulated, $settings, $release, $mlflow_run_id, $prefect_run_id);

-- name: finish
UPDATE store.runs SET finished_at = now(), status = $status, data_fingerprint = $fingerprint WHERE run_id = $run_id;

-- name: record_step
INSERT INTO store.steps VALUES ($run_id, $step, $status, $summary, $seconds);

-- name: last_inbox
SELECT inbox FROM store.runs WHERE inbox IS NOT NULL ORDER BY started_at DESC LIMIT 1;

-- name: last_night
SELECT max(finished_at) FROM store.runs WHERE flow = 'nightly' AND as_of IS NULL;

-- name: holds_simulated_data
SELECT coalesce(bool_or(is_simulated), false) FROM store.runs;

-- name: holds_real_data
SELECT count(*) > 0 FROM store.files JOIN store.runs USING (run_id) WHERE NOT is_simulated;

-- name: run_with_same_inputs
SELECT run_id FROM store.step_inputs WHERE step = $step AND digest = $digest;

-- name: record_inputs
DELETE FROM store.step_inputs WHERE step = $step;
INSERT INTO store.step_inputs VALUES ($step, $run_id, $digest);

-- name: store_outcome
DELETE FROM store.outcomes WHERE analysis = $analysis;
INSERT INTO store.outcomes VALUES ($analysis, $run_id, $outcome);

-- name: outcome
SELECT outcome FROM store.outcomes WHERE analysis = $analysis;

-- name: record_tracked
INSERT INTO store.tracked_runs VALUES ($run_id, $analysis, $mlflow_run_id, $description);

-- name: tracked
SELECT mlflow_run_id, description FROM store.tracked_runs WHERE run_id = $run_id AND analysis = $analysis ORDER BY rowid;

-- name: inputs_of
SELECT step, digest FROM store.step_inputs WHERE list_contains($steps::VARCHAR[], step) ORDER BY step;

-- name: forget_steps
DELETE FROM store.steps WHERE run_id = $run_id;

-- name: input_profile
SELECT kind, count(*) AS files, coalesce(sum(rows_loaded), 0)::BIGINT AS rows FROM store.files
WHERE status = 'loaded' GROUP BY kind ORDER BY kind;

-- name: method_rates
SELECT iac, bar FROM method_metrics WHERE method = $method;

-- name: forget_results
DELETE FROM store.models;
DELETE FROM store.system_trainings;
DELETE FROM store.outcomes;
DELETE FROM store.step_inputs;
DELETE FROM store.steps;
DELETE FROM store.quality_flags;
DELETE FROM store.alerts;
DELETE FROM store.alert_decisions;

-- name: has_analysed
SELECT count(*) > 0 FROM store.outcomes;
