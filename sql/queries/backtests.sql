-- name: data_days
SELECT timestamp::DATE AS day FROM store.acquisitions
UNION SELECT timestamp::DATE FROM store.current_recordings
UNION SELECT timestamp::DATE FROM store.vibration_listed
ORDER BY day;

-- name: maintenance_days
SELECT DISTINCT timestamp::DATE FROM main.maintenance;

-- name: values_by_day
-- They add up to thresholds.values.
WITH counted AS (
    SELECT acquisition_id, count(*) AS number FROM store.indicator_values GROUP BY ALL
    UNION ALL
    SELECT acquisition_id, -count(*) FROM store.indicator_overlaps GROUP BY ALL
)
SELECT timestamp::DATE AS day, sum(number)::BIGINT AS number
FROM counted JOIN store.acquisitions USING (acquisition_id) GROUP BY ALL ORDER BY day;

-- name: measured
-- Each aircraft's components, and its operations on any of them.
SELECT DISTINCT aircraft, component, operations FROM store.measured_series JOIN store.series USING (series_id)
JOIN (SELECT aircraft, count(*) AS operations FROM store.operations WHERE starts_at < $until GROUP BY ALL) USING (aircraft);

-- name: faults_on_indicators
SELECT count(DISTINCT (aircraft, timestamp, component)) FROM store.subject_maintenance
WHERE list_contains($events::VARCHAR[], event) AND timestamp >= $since AND timestamp < $until
    AND subject IN (SELECT component FROM store.series);

-- name: next_id
SELECT coalesce(max(id), 0) + 1 FROM store.backtests;

-- name: with_digest
SELECT max(id) FROM store.backtests WHERE digest = $digest;

-- name: expire
-- The charts are nearly all of a back-test's size.
UPDATE store.backtest_alerts SET chart = NULL WHERE chart IS NOT NULL AND backtest_id IN (
    SELECT id FROM store.backtests JOIN store.runs USING (run_id) WHERE started_at < $before
);
UPDATE store.backtests SET digest = NULL
WHERE digest IS NOT NULL AND run_id IN (SELECT run_id FROM store.runs WHERE started_at < $before);

-- name: one
SELECT id, in_use_id, run_id, started_at, runs.settings::VARCHAR AS settings, result
FROM store.backtests JOIN store.runs USING (run_id) WHERE id = $id;

-- name: charts
SELECT position, chart FROM store.backtest_alerts WHERE backtest_id = $id AND chart IS NOT NULL;

-- name: beside
SELECT id, rank FROM store.backtests WHERE in_use_id = $in_use_id ORDER BY id;

-- name: list
SELECT own.*, started_at FROM main.backtests AS own JOIN store.runs USING (run_id) ORDER BY in_use_id DESC, id;

-- name: live_figures
-- The last night's, which like the paper's sweep are fitted on the whole history.
SELECT
    (SELECT iac FROM main.method_metrics WHERE method = $method) AS iac,
    (SELECT bar FROM main.method_metrics WHERE method = $method) AS bar,
    sum(faults_alerted)::BIGINT AS faults_alerted,
    sum(faults - faults_alerted)::BIGINT AS faults_missed,
    sum(false_alerts)::BIGINT AS false_alerts,
    1000 * sum(false_alerts) / nullif(sum(sound_operations), 0) AS false_alerts_per_1000_operations,
    sum(undecided_alerts)::BIGINT AS undecided_alerts,
    if(count(lead_operations) = 1, max(lead_operations), NULL) AS lead_operations
FROM main.alert_metrics WHERE analysis = 'thresholds';
