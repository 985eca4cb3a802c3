-- name: acquisitions
SELECT
    listed.* EXCLUDE (file_id, line),
    row_number() OVER (PARTITION BY source ORDER BY listed.file_id DESC, line DESC) > 1 AS is_superseded,
    raw.file_id, raw.sha256, raw.signature, location, newest.reason AS set_aside_for,
    measured.digest AS measured_digest, measured.file_id AS measured_file_id,
    measured.run_id AS measured_run_id, summary,
    refused.digest AS refused_digest, refused.reason AS refused_for
FROM store.vibration_listed AS listed
LEFT JOIN (FROM store.files JOIN store.vibration_files USING (file_id) WHERE status = 'loaded') AS raw USING (path)
LEFT JOIN main.files AS newest USING (path)
LEFT JOIN store.vibration_measurements AS measured USING (source)
LEFT JOIN store.vibration_refusals AS refused USING (source)
WHERE timestamp < $until
ORDER BY timestamp, listed.aircraft, gearbox;

-- name: unlisted_files
SELECT path FROM store.files JOIN store.vibration_files USING (file_id)
ANTI JOIN store.vibration_manifest USING (path)
WHERE status = 'loaded' AND is_in_inbox AND NOT ends_with(lower(path), '.tdms_index')
ORDER BY path;

-- name: forget_attempts
DELETE FROM store.vibration_measurements WHERE source IN (SELECT unnest($measured::VARCHAR[]));
DELETE FROM store.vibration_refusals WHERE source IN (SELECT unnest($tried::VARCHAR[]));

-- name: measurements
SELECT source, summary, details, spectra
FROM store.vibration_measurements WHERE source IN (SELECT unnest($sources::VARCHAR[]));

-- name: published
SELECT aircraft, operation, timestamp, digest FROM store.vibration_published WHERE timestamp < $until;

-- name: withdraw
DELETE FROM store.indicator_values
WHERE file_id IN (SELECT file_id FROM store.files WHERE kind = 'vibration')
    AND acquisition_id IN (SELECT acquisition_id FROM store.acquisitions SEMI JOIN outdated USING (aircraft, operation, timestamp));

DELETE FROM store.serials
WHERE file_id IN (SELECT file_id FROM store.files WHERE kind = 'vibration')
    AND acquisition_id IN (SELECT acquisition_id FROM store.acquisitions SEMI JOIN outdated USING (aircraft, operation, timestamp));

DELETE FROM store.vibration_published AS published USING outdated
WHERE published.aircraft = outdated.aircraft
    AND published.operation = outdated.operation
    AND published.timestamp = outdated.timestamp;

-- name: recent_spreads
SELECT aircraft, component, substr(indicator, length('VAR_STD.') + 1) AS sensor, timestamp, value
FROM store.readings
WHERE starts_with(indicator, 'VAR_STD.') AND timestamp < $until
QUALIFY row_number() OVER (PARTITION BY aircraft, series_id ORDER BY timestamp DESC) <= $points
ORDER BY aircraft, component, sensor, timestamp;
