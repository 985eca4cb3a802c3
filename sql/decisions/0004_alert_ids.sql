-- The highest id given to an alert. It is kept here so that a rebuilt warehouse gives none again.
CREATE TABLE alert_ids (last_id INTEGER NOT NULL);
INSERT INTO alert_ids SELECT coalesce(max(id), 0) FROM (
    SELECT alert_id AS id FROM alert_decisions
    UNION ALL SELECT alert_id FROM maintenance
    UNION ALL SELECT CAST(substr(key, 7) AS INTEGER) FROM notifications WHERE key LIKE 'alert-%'
);

-- A digest of the form that made the change, by which the same form is known when it comes again.
ALTER TABLE audit ADD COLUMN request TEXT;
