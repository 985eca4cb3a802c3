CREATE TABLE work_orders (alert_id INTEGER PRIMARY KEY, work_order TEXT NOT NULL);

CREATE TABLE reviews (
    id INTEGER PRIMARY KEY,
    aircraft TEXT NOT NULL,
    reviewed_by TEXT NOT NULL,
    reviewed_at TEXT NOT NULL,
    note TEXT,
    data_until TEXT,
    -- What the person was shown, in a sentence.
    summary TEXT NOT NULL,
    -- JSON lists: a mark of each flight that it covered, and of each alert and gap that stood.
    flights TEXT NOT NULL,
    standing TEXT NOT NULL,
    request TEXT
);

-- The settings, limits and fleet.toml that the last run used, as JSON, to tell what the next one changes.
CREATE TABLE configuration (source TEXT PRIMARY KEY, entries TEXT NOT NULL);
