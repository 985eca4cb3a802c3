-- name: check_sqlite
PRAGMA quick_check(1);

-- name: tables
SELECT table_name FROM duckdb_tables() WHERE schema_name = 'store';

-- name: read_table
-- DuckDB checks a block's checksum only when it reads the block.
SELECT max(hash(COLUMNS(*))) FROM query_table($table);

-- name: move_mlflow_paths
-- For MLflow's SQLite database. Whatever came before /mlruns/artifacts was the old workspace.
UPDATE experiments SET artifact_location = :new || substr(artifact_location, instr(artifact_location, '/mlruns/artifacts') + length('/mlruns/artifacts'))
WHERE artifact_location LIKE 'file:%/mlruns/artifacts%';
UPDATE runs SET artifact_uri = :new || substr(artifact_uri, instr(artifact_uri, '/mlruns/artifacts') + length('/mlruns/artifacts'))
WHERE artifact_uri LIKE 'file:%/mlruns/artifacts%';
UPDATE model_versions SET source = :new || substr(source, instr(source, '/mlruns/artifacts') + length('/mlruns/artifacts'))
WHERE source LIKE 'file:%/mlruns/artifacts%';
UPDATE model_versions SET storage_location = :new || substr(storage_location, instr(storage_location, '/mlruns/artifacts') + length('/mlruns/artifacts'))
WHERE storage_location LIKE 'file:%/mlruns/artifacts%';
UPDATE logged_models SET artifact_location = :new || substr(artifact_location, instr(artifact_location, '/mlruns/artifacts') + length('/mlruns/artifacts'))
WHERE artifact_location LIKE 'file:%/mlruns/artifacts%';
UPDATE tags SET value = :new_key WHERE key = 'rotorwatch.workspace' AND value = :old_key;
