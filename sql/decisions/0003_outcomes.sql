ALTER TABLE alert_decisions ADD COLUMN outcome TEXT;
-- The time of the aircraft's newest data when the decision was made.
ALTER TABLE alert_decisions ADD COLUMN data_until TEXT;

-- Maintenance recorded from an alert, or implied by its outcome. Undoing marks a row, and keeps it.
CREATE TABLE maintenance (
    id INTEGER PRIMARY KEY,
    alert_id INTEGER NOT NULL,
    decision INTEGER,
    outcome TEXT,
    aircraft TEXT NOT NULL,
    timestamp TEXT NOT NULL,
    component TEXT NOT NULL,
    event TEXT NOT NULL,
    serial TEXT,
    note TEXT,
    -- When the alert began, and JSON of what it covered: to know another record of the same fault.
    alert_since TEXT NOT NULL,
    alert_parts TEXT NOT NULL,
    recorded_by TEXT NOT NULL,
    recorded_at TEXT NOT NULL,
    undone_by TEXT,
    undone_at TEXT
);

CREATE TABLE audit (
    sequence INTEGER PRIMARY KEY,
    at TEXT NOT NULL,
    by TEXT NOT NULL,
    action TEXT NOT NULL,
    alert_id INTEGER,
    aircraft TEXT,
    subject TEXT,
    outcome TEXT,
    detail TEXT,
    note TEXT
);
CREATE INDEX audit_of_alert ON audit (alert_id);
INSERT INTO audit (at, by, action, alert_id, subject, detail, note)
SELECT at, by, action, alert_id, subject, detail, note FROM (
    SELECT decided_at AS at, decided_by AS by, replace(state, 'open', 'reopened') AS action, alert_id,
        NULL AS subject, NULL AS detail, finding AS note, sequence
    FROM alert_decisions
    UNION ALL
    SELECT pinned_at, pinned_by, 'pinned', NULL, name, 'version ' || version, NULL, NULL FROM model_pins
)
ORDER BY at, sequence;
