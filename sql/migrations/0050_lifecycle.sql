-- An alert's state is stored, as of last_decision. rotorwatch/alerts/lifecycle.py explains the columns.
ALTER TABLE store.alerts RENAME COLUMN needs_decision TO was_red;
ALTER TABLE store.alerts ADD COLUMN state VARCHAR;
ALTER TABLE store.alerts ADD COLUMN condition VARCHAR;
ALTER TABLE store.alerts ADD COLUMN is_put_back BOOLEAN DEFAULT false;
ALTER TABLE store.alerts ADD COLUMN work_at TIMESTAMP;
ALTER TABLE store.alerts ADD COLUMN judged_until TIMESTAMP;
ALTER TABLE store.alerts ADD COLUMN last_decision INTEGER DEFAULT 0;
ALTER TABLE store.alerts ADD COLUMN reopenings INTEGER DEFAULT 0;
ALTER TABLE store.alerts ADD COLUMN merged_into INTEGER;
ALTER TABLE store.alert_decisions ADD COLUMN level VARCHAR;

-- A message's key had overruled_decision where it now has reopenings, so no red is sent twice.
UPDATE store.alerts AS own SET
    state = CASE
        WHEN standing = 'closed' THEN 'closed'
        WHEN ended IS NULL OR was_red THEN coalesce(standing, 'open')
        ELSE ended
    END,
    condition = CASE coalesce(ended, 'showing')
        WHEN 'cleared' THEN 'gone quiet'
        WHEN 'maintained' THEN 'gone after work'
        ELSE coalesce(ended, 'showing')
    END,
    was_red = was_red OR (level = 'red' AND ended IS NOT DISTINCT FROM 'maintained' AND ended_at IS NOT NULL),
    last_decision = latest.sequence,
    reopenings = overruled_decision
FROM (
    SELECT id, coalesce(max(sequence), 0) AS sequence,
        arg_max(decision.state, sequence) FILTER (sequence > overruled_decision) AS standing
    FROM store.alerts LEFT JOIN store.alert_decisions AS decision ON alert_id = id GROUP BY id
) AS latest
WHERE latest.id = own.id;
