-- Each message's way to each destination: 'webhook', or a digest of an address.
CREATE TABLE deliveries (
    key TEXT NOT NULL,
    destination TEXT NOT NULL,
    queued_at TEXT NOT NULL,
    failures INTEGER NOT NULL DEFAULT 0,
    sent_at TEXT,
    given_up_at TEXT,
    PRIMARY KEY (key, destination)
);
INSERT INTO deliveries (key, destination, queued_at, sent_at)
SELECT key, 'webhook', coalesce(sent_at, strftime('%Y-%m-%dT%H:%M:%S')), sent_at FROM notifications ORDER BY rowid;

-- Tells this fleet from others on a Prefect server, which may have the same path on another machine.
CREATE TABLE fleet (id TEXT NOT NULL);
INSERT INTO fleet VALUES (lower(hex(randomblob(6))));
