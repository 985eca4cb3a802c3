-- A reader lays a temporary table of this name over it, with the decisions made since the last run.
CREATE OR REPLACE VIEW alert_decisions AS FROM store.alert_decisions;

CREATE OR REPLACE VIEW alerts AS
SELECT id, aircraft, subject, level,
    CASE
        WHEN decision = 'closed' THEN 'closed'
        WHEN ended IS NULL OR needs_decision THEN coalesce(decision, 'open')
        ELSE ended
    END AS state,
    cause, first_seen, last_seen, ended IS NULL AS is_showing, severity, reason, advice, evidence, analyses,
    decided_by, decided_at, finding, raised_at, worsened_at, ended_at, run_id,
    if(decision = 'closed', outcome, NULL) AS outcome
FROM (
    SELECT alert.*, latest.* EXCLUDE (state), if(sequence > overruled_decision, state, NULL) AS decision
    FROM store.alerts AS alert
    LEFT JOIN (
        FROM alert_decisions QUALIFY sequence = max(sequence) OVER (PARTITION BY alert_id)
    ) AS latest ON alert_id = id
);

CREATE OR REPLACE VIEW as_of_alerts AS FROM store.as_of_alerts;

CREATE OR REPLACE VIEW alert_parts AS
SELECT id AS alert_id, part[1] AS component, part[2] AS indicator, rank
FROM (
    SELECT id, unnest(pairs) AS part, generate_subscripts(pairs, 1) AS rank
    FROM (
        SELECT id, coalesce(parts::JSON::VARCHAR[][], [[subject, NULL]]) AS pairs
        FROM store.alerts
    )
);

CREATE OR REPLACE VIEW alert_metrics AS FROM store.alert_metrics;
