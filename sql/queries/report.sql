-- name: run
-- The given run, or else the newest that was live, and ended in a report.
SELECT run_id, flow, started_at, as_of, trial, is_simulated, data_fingerprint
FROM store.runs
WHERE run_id = $run_id OR ($run_id IS NULL AND as_of IS NULL AND flow NOT IN ('sweep', 'backtest', 'ingest'))
ORDER BY started_at DESC LIMIT 1;

-- name: steps
-- Each step as it last ran: a rerun of one analysis must not hide another's failure.
SELECT step, steps.status, summary, seconds, started_at, run_id, data_fingerprint
FROM store.steps JOIN store.runs USING (run_id)
WHERE run_id = $run_id OR (as_of IS NULL AND list_contains($lasting::VARCHAR[], step))
QUALIFY row_number() OVER (PARTITION BY step ORDER BY started_at DESC) = 1
ORDER BY started_at, steps.rowid;

-- name: files_set_aside
SELECT path, status, reason, aircraft FROM store.refused_files ORDER BY path;

-- name: files_with_remarks
SELECT path AS "File", rows_read AS "Rows read", rows_rejected AS "Rows rejected",
    (SELECT count(*) FROM main.rejected_cells WHERE file = path) AS "Cells rejected",
    concat_ws('; ', (SELECT arg_min('line ' || line || ': ' || reason, line) FROM main.rejected_rows WHERE file = path), notes) AS "Remarks"
FROM main.files
WHERE status = 'loaded' AND (rows_rejected > 0 OR notes IS NOT NULL OR "Cells rejected" > 0)
ORDER BY file_id DESC;

-- name: file_totals
SELECT count(*) AS files, coalesce(sum(rows_loaded), 0) AS loaded, coalesce(sum(rows_rejected), 0) AS rejected
FROM main.files WHERE status = 'loaded';

-- name: conflicts
SELECT key AS "Record", file AS "File", line AS "Line", value AS "Says", kept_file AS "Overruled by", kept_value AS "Which says"
FROM main.conflicts ORDER BY ALL LIMIT 10000;

-- name: quality_flags
SELECT aircraft AS "Aircraft",
    if(count(*) > 1, count(*) || ' components', any_value(component)) AS "Component", indicator AS "Indicator",
    replace(flag, '_', ' ') AS "Flag",
    if(count(DISTINCT detail) > 1, 'the view quality_flags counts the acquisitions of each', any_value(detail)) AS "Detail",
    max(last_seen) AS "Last seen", bool_or(is_current) AS "Still so"
FROM store.quality_flags
GROUP BY aircraft, indicator, flag, is_current, if(indicator IS NULL, [], [component, detail])
ORDER BY "Still so" DESC, flag DESC, aircraft, indicator;

-- name: maintenance
SELECT aircraft, timestamp, component, event, note FROM main.maintenance
WHERE timestamp < $until
QUALIFY row_number() OVER (PARTITION BY aircraft ORDER BY timestamp DESC, component) <= 15
ORDER BY aircraft, timestamp DESC, component;

-- name: outcomes_to_show
-- Without the findings, which are most of an outcome's size and are shown through the alerts.
SELECT analysis, coalesce(shown[1]::VARCHAR[], []) AS notices, coalesce(shown[2], '[]') AS sections
FROM (SELECT analysis, json_extract(outcome, ['notices', 'sections']) AS shown FROM store.outcomes);

-- name: last_experiment
SELECT arg_max(settings::JSON ->> '$.tracking.experiment', started_at) FROM store.runs;
