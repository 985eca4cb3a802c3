CREATE OR REPLACE VIEW prognosis_status AS
SELECT * EXCLUDE (run_id), run_id FROM store.prognosis_components;

CREATE OR REPLACE VIEW remaining_life AS
SELECT model, aircraft, component, timestamp, mean_operations, p05_operations, p95_operations,
    -- Release 0.1.0 capped only the learned mean, and did not store that with the estimate.
    coalesce(estimates.horizon_operations, if(model = 'learned', components.horizon_operations, NULL))
        AS horizon_operations,
    warning_probability, operation, age_operations, has_reading, ending, is_newest,
    model = best_model AS is_best, type, estimates.model_version, estimates.run_id
FROM store.life_estimates AS estimates
JOIN store.prognosis_components AS components USING (type, component);

-- The flying hours in one operation of a part in service, over its last 100 with known hours.
CREATE OR REPLACE VIEW store.operation_hours AS
WITH totals AS (
    SELECT aircraft, timestamp, sum(hours) OVER (PARTITION BY aircraft ORDER BY timestamp) AS flown,
        max(timestamp) OVER (PARTITION BY aircraft) AS known_until
    FROM main.flying_hours
),
recent AS (
    SELECT aircraft, component, age_operations, flown
    FROM (FROM main.remaining_life WHERE is_best AND ending = 'in_service') AS life ASOF JOIN totals USING (aircraft, timestamp)
    LEFT JOIN (SELECT aircraft, component, max(starts_at) AS fitted FROM store.installations GROUP BY ALL) USING (aircraft, component)
    -- A part that was here before may be in service elsewhere.
    WHERE life.timestamp < known_until + INTERVAL 1 DAY AND (fitted IS NULL OR life.timestamp >= fitted)
    QUALIFY row_number() OVER (PARTITION BY aircraft, component ORDER BY life.timestamp DESC) <= 100
)
SELECT aircraft, component,
    nullif(max(flown) - min(flown), 0) / nullif(max(age_operations) - min(age_operations), 0) AS hours_per_operation
FROM recent GROUP BY ALL;

CREATE OR REPLACE VIEW remaining_life_now AS
SELECT life.* EXCLUDE (ending, is_newest, is_best), mean_operations * hours_per_operation AS mean_hours,
    p05_operations * hours_per_operation AS p05_hours, p95_operations * hours_per_operation AS p95_hours
FROM main.remaining_life AS life LEFT JOIN store.operation_hours USING (aircraft, component)
WHERE is_best AND is_newest AND ending = 'in_service';

CREATE OR REPLACE VIEW remaining_life_distributions AS
SELECT * EXCLUDE (model_version, run_id), model_version, run_id FROM store.life_distributions;

CREATE OR REPLACE VIEW prognosis_models AS
SELECT type, component, model, validation_lives, rmse, coverage, interval_width, healthy_shape,
    warning_shape, healthy_operations, warning_operations, warning_share, log_likelihood,
    model_version, run_id, weighted_rmse, bias, lead_over_age, weibull_shape, weibull_scale_operations
FROM store.life_models;

CREATE OR REPLACE VIEW prognosis_checks AS
SELECT * EXCLUDE (model_version, run_id), model_version, run_id FROM store.life_checks;

CREATE OR REPLACE VIEW maintenance_policies AS
SELECT * EXCLUDE (model_version, run_id), model_version, run_id FROM store.policies;

CREATE OR REPLACE VIEW control_limit_costs AS
SELECT * EXCLUDE (model_version, run_id), model_version, run_id FROM store.limit_costs;
