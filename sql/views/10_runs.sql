CREATE OR REPLACE VIEW runs AS FROM store.runs;

CREATE OR REPLACE VIEW steps AS
SELECT run_id, started_at, step, steps.status, array_to_string(summary, chr(10)) AS summary, seconds
FROM store.steps JOIN store.runs USING (run_id);

CREATE OR REPLACE VIEW models AS
SELECT name, version, digest, run_id, registered_at, details FROM store.models;

-- The version of each file whose rows were in the warehouse when the run analysed it.
CREATE OR REPLACE VIEW run_files AS
SELECT run.run_id, file.path, file.sha256
FROM store.files AS file
JOIN store.runs AS loading ON loading.run_id = file.run_id
LEFT JOIN store.runs AS replacing ON replacing.run_id = file.replaced_by_run_id
JOIN store.runs AS run
    ON run.started_at >= loading.started_at
    AND run.started_at < coalesce(replacing.started_at, 'infinity')
WHERE file.status IN ('loaded', 'replaced');
