-- A trial has a warehouse of its own, where this says how it differs from a live night.
ALTER TABLE store.runs ADD COLUMN trial VARCHAR;

-- Of the newest trial with as_of.
CREATE TABLE store.as_of_alerts AS
SELECT id, aircraft, subject, level, coalesce(ended, 'open') AS state,
    cause, first_seen, last_seen, ended IS NULL AS is_showing, severity, reason, advice, evidence, analyses, run_id
FROM store.alerts WHERE is_replay;

DELETE FROM store.alerts WHERE is_replay;
DELETE FROM store.outcomes WHERE is_replay;
