CREATE OR REPLACE VIEW thresholds AS
SELECT method, type, component, indicator, status, threshold, model, run_id FROM store.threshold_series;

CREATE OR REPLACE VIEW conditioned_alarms AS
SELECT aircraft, component, indicator, operation, timestamp,
    coalesce(means[position], peaks[position]) AS value,
    expected[position] AS expected, thresholds[position] AS threshold,
    severities[position] > 1 AS alarm, severities[position] AS severity, direction,
    coalesce(is_learning[position], false) AS is_learning, is_unfamiliar, NOT is_stateless AS has_flight_state,
    drivers, type, model, run_id
FROM store.threshold_verdicts JOIN store.threshold_places USING (place_id)
JOIN store.threshold_series USING (type, component)
JOIN store.threshold_explanations USING (type, component, indicator)
WHERE method = 'conditioned' AND thresholds[position] IS NOT NULL;

CREATE OR REPLACE VIEW component_health AS
SELECT aircraft, component, operation, timestamp, health AS health_index, health > 1 AS alarm, type
FROM store.threshold_verdicts JOIN store.threshold_places USING (place_id)
WHERE health IS NOT NULL;

CREATE OR REPLACE VIEW threshold_drivers AS
SELECT type, component, indicator, unnest(drivers) AS parameter, unnest(shares) AS share, model, run_id
FROM store.threshold_explanations JOIN store.threshold_series USING (type, component, indicator)
WHERE method = 'conditioned';

CREATE OR REPLACE VIEW store.alarms AS
SELECT method, aircraft, component, indicator, operation, timestamp, value, threshold,
    value > threshold AS alarm, is_provisional, type, run_id, NULL::DOUBLE AS expected
FROM (
    SELECT method, aircraft, component, indicator, operation, timestamp, type, run_id,
        peaks[position] AS value,
        threshold + abs(threshold) * if(method = 'flight_state', weight, 0) AS threshold,
        method = 'flight_state' AND is_newest AS is_provisional
    FROM store.threshold_verdicts JOIN store.threshold_places USING (place_id) JOIN store.threshold_series USING (type, component)
    WHERE status = 'ok' AND method IN ('legacy', 'zscore', 'density', 'flight_state')
)
WHERE value IS NOT NULL
UNION ALL
SELECT 'conditioned', aircraft, component, indicator, operation, timestamp, value, threshold,
    alarm, false, type, run_id, expected
FROM main.conditioned_alarms
UNION ALL
SELECT method, aircraft, component, indicator, operation, timestamp, readings[position], thresholds[position],
    severities[position] > 1, false, type, run_id, NULL
FROM store.detector_verdicts JOIN store.threshold_places USING (place_id)
JOIN store.threshold_series USING (method, type, component)
WHERE severities[position] IS NOT NULL;

CREATE OR REPLACE VIEW alarms AS SELECT * EXCLUDE (expected) FROM store.alarms;

CREATE OR REPLACE VIEW alarm_metrics AS
SELECT method, type, component, indicator,
    window_alarms / nullif(window_operations, 0) AS iac,
    background_alarms / nullif(background_operations, 0) AS bar,
    faults, faults_caught, lead_operations,
    if(window_operations > 0, window_alarms / nullif(alarms, 0), NULL) AS window_share,
    window_operations, window_alarms, background_operations, background_alarms, run_id
FROM store.threshold_series
WHERE status = 'ok';

CREATE OR REPLACE VIEW fault_detections AS
SELECT method, type, aircraft, component, timestamp, lead_operations > 0 AS is_caught,
    nullif(lead_operations, 0) AS lead_operations, run_id
FROM (
    FROM store.threshold_faults WHERE recorded_on IS NULL
    UNION ALL BY NAME
    -- A fault on a whole gearbox, assembly or aircraft is one, whichever of its parts warned.
    SELECT run_id, method, type, aircraft, recorded_on AS component, timestamp, max(lead_operations) AS lead_operations
    FROM store.threshold_faults WHERE recorded_on IS NOT NULL GROUP BY ALL
);

CREATE OR REPLACE VIEW method_metrics AS
SELECT method, iac, bar, coalesce(faults, 0) AS faults, coalesce(faults_caught, 0) AS faults_caught,
    lead_operations, window_share, run_id
FROM (
    SELECT method, run_id,
        sum(window_alarms) / nullif(sum(window_operations), 0) AS iac,
        sum(background_alarms) / nullif(sum(background_operations), 0) AS bar,
        if(sum(window_operations) > 0, sum(window_alarms) / nullif(sum(alarms), 0), NULL) AS window_share
    FROM store.threshold_series WHERE status = 'ok' GROUP BY ALL
)
LEFT JOIN (
    SELECT method, count(*) AS faults, count(lead_operations) AS faults_caught, median(lead_operations) AS lead_operations
    FROM main.fault_detections GROUP BY ALL
) USING (method);

CREATE OR REPLACE VIEW sweep AS
FROM store.sweeps
WHERE run_id = (SELECT arg_max(run_id, started_at) FROM store.runs SEMI JOIN store.sweeps USING (run_id));

CREATE OR REPLACE VIEW indicator_kinds AS
SELECT type, component, indicator, kind, amplitude FROM store.threshold_explanations;
