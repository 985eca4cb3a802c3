-- side is max or min.
ALTER TABLE store.limits ADD COLUMN side VARCHAR;
ALTER TABLE store.limits ADD COLUMN regime VARCHAR;

-- What kind of replacement it was: overhaul, removal or removed for good.
ALTER TABLE store.maintenance ADD COLUMN action VARCHAR;

-- Files whose columns or words have gained a meaning are read again, if they are still in the inbox.
UPDATE store.files SET reading_digest = reading_digest || '-'
WHERE status = 'loaded' AND (kind = 'limits' OR (kind = 'maintenance' AND (
    rows_rejected > 0 OR file_id IN (SELECT file_id FROM store.maintenance WHERE event = 'replacement')
)));

-- It follows from the serials and the maintenance. rotorwatch/core/parts.py explains the columns.
CREATE TABLE store.installations (
    component VARCHAR NOT NULL,
    serial VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    fitted_at TIMESTAMP NOT NULL,
    removed_at TIMESTAMP,
    starts_at TIMESTAMP NOT NULL,
    ends_at TIMESTAMP NOT NULL,
    first_read TIMESTAMP,
    last_read TIMESTAMP,
    is_repaired BOOLEAN NOT NULL,
    number INTEGER NOT NULL,
    follows INTEGER
);

-- rotorwatch/alerts/lifecycle.py explains the columns.
ALTER TABLE store.alerts ADD COLUMN limits VARCHAR DEFAULT '[]';
ALTER TABLE store.alerts ADD COLUMN remark VARCHAR;

UPDATE store.alerts AS own SET limits = stated.limits
FROM (
    SELECT id, to_json(list(json_array(
        subject, substr(key, len('Limit on ') + 1), try_cast(replace(value ->> '$', ',', '') AS DOUBLE),
        NULL, if(contains(reason, substr(key, len('Limit on ') + 1) || ' was under its '), 'min', 'max')
    ))) AS limits
    FROM store.alerts AS alert, (SELECT key, value FROM json_each(alert.evidence))
    WHERE key LIKE 'Limit on %' AND contains(analyses, 'thresholds') GROUP BY id
) AS stated
WHERE stated.id = own.id;

-- How each series was judged: as a level, a counter, an angle (with its amplitude) or a sample.
ALTER TABLE store.threshold_explanations ADD COLUMN kind VARCHAR DEFAULT 'level';
ALTER TABLE store.threshold_explanations ADD COLUMN amplitude VARCHAR;
