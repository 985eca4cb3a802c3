-- These run on decisions.sqlite.

-- name: pins
SELECT name, version FROM model_pins ORDER BY name;

-- name: pinned_at
SELECT pinned_at FROM model_pins WHERE name = :name;

-- name: pin
INSERT OR REPLACE INTO model_pins VALUES (:name, :version, :pinned_by, :pinned_at);

-- name: unpin
DELETE FROM model_pins WHERE name = :name RETURNING name;

-- name: on_alerts
SELECT * FROM alert_decisions ORDER BY sequence;

-- name: has_changed_alerts
SELECT 1 FROM alert_decisions UNION ALL SELECT 1 FROM audit WHERE alert_id IS NOT NULL LIMIT 1;

-- name: last_alert_id
SELECT last_id FROM alert_ids;

-- name: reserve_alert_ids
UPDATE alert_ids SET last_id = :last_id WHERE last_id < :last_id;

-- name: decide
INSERT INTO alert_decisions
VALUES (NULL, :alert_id, :state, :by, :at, :finding, :level, :severity, :outcome, :data_until)
RETURNING sequence;

-- name: add_entry
INSERT INTO maintenance VALUES (
    NULL, :alert_id, :decision, :outcome, :aircraft, :timestamp, :component, :event, :serial, :note,
    :alert_since, :alert_parts, :by, :at, NULL, NULL
)
RETURNING id;

-- name: undo_entry
UPDATE maintenance SET undone_by = :by, undone_at = :at WHERE id = :id;

-- name: has_entries
SELECT 1 FROM maintenance LIMIT 1;

-- name: entry
SELECT alert_id FROM maintenance WHERE id = :id;

-- name: entries
SELECT id, alert_id, decision, outcome, timestamp, component, event, serial, note, recorded_by, recorded_at, undone_by, undone_at
FROM maintenance WHERE alert_id = :alert_id ORDER BY id;

-- name: entries_in_force
-- The mechanic's own record of a fault may be dated when the repair ended, weeks after the last flight.
SELECT *, alert_parts AS same_parts, min(alert_since, timestamp) AS same_from,
    min(strftime('%Y-%m-%dT%H:%M:%S', timestamp, '+30 days'), :until) AS same_until
FROM maintenance WHERE recorded_at < :until AND (undone_at IS NULL OR undone_at >= :until) ORDER BY id;

-- name: audit
INSERT INTO audit VALUES (NULL, :at, :by, :action, :alert_id, :aircraft, :subject, :outcome, :detail, :note, :request);

-- name: audit_trail
SELECT sequence, at, by, action, alert_id, aircraft, subject, outcome, detail, note FROM audit ORDER BY sequence;

-- name: last_change
SELECT * FROM audit WHERE alert_id = :alert_id ORDER BY sequence DESC LIMIT 1;

-- name: fleet_id
SELECT id FROM fleet;

-- name: queue_notification
INSERT OR IGNORE INTO notifications (key, message) VALUES (:key, :message);

-- name: queue_deliveries
-- One that was given up is tried again, now that it is urgent again.
INSERT INTO deliveries (key, destination, queued_at) SELECT :key, value, :now FROM json_each(:ids) WHERE true
ON CONFLICT (key, destination) DO UPDATE SET given_up_at = NULL;

-- name: destinations
SELECT DISTINCT destination FROM deliveries;

-- name: inherit_deliveries
INSERT OR IGNORE INTO deliveries (key, destination, queued_at)
SELECT key, :destination, queued_at FROM deliveries
WHERE sent_at IS NULL AND given_up_at IS NULL AND destination NOT IN (SELECT value FROM json_each(:ids));

-- name: drop_deliveries
DELETE FROM deliveries WHERE sent_at IS NULL AND destination NOT IN (SELECT value FROM json_each(:ids));

-- name: waiting_deliveries
SELECT key, message, queued_at, failures FROM deliveries JOIN notifications USING (key)
WHERE destination = :destination AND deliveries.sent_at IS NULL AND given_up_at IS NULL
ORDER BY notifications.rowid;

-- name: mark_sent
UPDATE deliveries SET sent_at = :now WHERE key = :key AND destination = :destination;

-- name: mark_failed
UPDATE deliveries SET failures = failures + 1, given_up_at = CASE WHEN :is_hopeless THEN :now END
WHERE key = :key AND destination = :destination;

-- name: work_orders
SELECT alert_id, work_order FROM work_orders;

-- name: set_work_order
INSERT OR REPLACE INTO work_orders VALUES (:alert_id, :work_order);

-- name: drop_work_order
DELETE FROM work_orders WHERE alert_id = :alert_id;

-- name: reviews
SELECT * FROM reviews ORDER BY id;

-- name: last_review
SELECT id, reviewed_by, reviewed_at, request FROM reviews WHERE aircraft = :aircraft ORDER BY id DESC LIMIT 1;

-- name: sign_review
INSERT INTO reviews VALUES (NULL, :aircraft, :by, :at, :note, :data_until, :summary, :flights, :standing, :request);

-- name: configuration
SELECT entries FROM configuration WHERE source = :source;

-- name: keep_configuration
INSERT OR REPLACE INTO configuration VALUES (:source, :entries);
