-- These run on decisions.sqlite.

-- name: pins
SELECT name, version FROM model_pins ORDER BY name;

-- name: pin
INSERT OR REPLACE INTO model_pins VALUES (:name, :version, :pinned_by, :pinned_at);

-- name: unpin
DELETE FROM model_pins WHERE name = :name RETURNING name;

-- name: on_alerts
SELECT * FROM alert_decisions ORDER BY sequence;

-- name: decide
INSERT INTO alert_decisions
VALUES (NULL, :alert_id, :state, :decided_by, :decided_at, :finding, :level, :severity);

-- name: queue_notification
INSERT OR IGNORE INTO notifications VALUES (:key, :message, NULL);

-- name: unsent_notifications
SELECT key, message FROM notifications WHERE sent_at IS NULL ORDER BY rowid;

-- name: mark_sent
UPDATE notifications SET sent_at = :sent_at WHERE key = :key;
