CREATE TABLE alert_decisions (
    sequence INTEGER PRIMARY KEY,
    alert_id INTEGER NOT NULL,
    state TEXT NOT NULL,
    decided_by TEXT NOT NULL,
    decided_at TEXT NOT NULL,
    finding TEXT,
    -- The alert as it stood, to tell later whether it has worsened.
    level TEXT NOT NULL,
    severity REAL NOT NULL
);
CREATE TABLE model_pins (name TEXT PRIMARY KEY, version INTEGER NOT NULL, pinned_by TEXT NOT NULL, pinned_at TEXT NOT NULL);
CREATE TABLE notifications (key TEXT PRIMARY KEY, message TEXT NOT NULL, sent_at TEXT);
