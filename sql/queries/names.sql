-- name: settings
SELECT rules, operation_gap_s, flight_gap_s FROM store.naming;

-- name: store_settings
DELETE FROM store.naming;
INSERT INTO store.naming VALUES ($rules, $operation_gap_s, $flight_gap_s);

-- name: spellings
SELECT kind, spelling, source, key, name, named_at FROM store.spellings ORDER BY position;

-- name: in_data
-- As a release that kept no register stored them, first seen first.
SELECT kind, spelling
FROM (
    SELECT 'aircraft' AS kind, aircraft AS spelling, (0, file_id, line) AS seen FROM store.aircraft
    UNION ALL
    SELECT 'aircraft', aircraft, (1, file_id, line) FROM store.acquisitions
    JOIN (SELECT acquisition_id, file_id, min(line) AS line FROM store.indicator_values GROUP BY ALL) USING (acquisition_id)
    UNION ALL SELECT 'aircraft', aircraft, (1, file_id, recording_id) FROM store.recordings
    UNION ALL SELECT 'aircraft', aircraft, (1, file_id, line) FROM store.vibration_manifest
    UNION ALL SELECT 'aircraft', aircraft, (2, file_id, min(line)) FROM store.state_samples GROUP BY aircraft, file_id
    UNION ALL SELECT 'component', component, (0, series_id, 0) FROM store.series
)
GROUP BY ALL ORDER BY min(seen), spelling;

-- name: in_records
SELECT 'aircraft' AS kind, aircraft AS spelling FROM store.maintenance
UNION SELECT 'aircraft', aircraft FROM store.labels
UNION SELECT 'component', component FROM store.maintenance
UNION SELECT 'component', component FROM store.limits
ORDER BY ALL;

-- name: labelled_subjects
SELECT DISTINCT subject FROM store.labels ORDER BY ALL;

-- name: respell_table
-- Rows that an analysis derived from another kind's files are its own to store again.
UPDATE store.{table} SET aircraft = name, written_aircraft = nullif(spelling, name)
FROM store.spellings
WHERE kind = 'aircraft' AND spelling = coalesce(written_aircraft, aircraft) AND aircraft <> name
    AND (file_id = $file_id OR ($file_id IS NULL AND file_id IN (SELECT file_id FROM store.files WHERE kind = $kind)));

-- name: misnamed_values
-- An analysis that derived indicators stores them again itself when their aircraft has a new name.
CREATE OR REPLACE TEMP TABLE verdicts AS
SELECT file_id, own.rowid AS row_id, 'misnamed' AS verdict
FROM store.indicator_values AS own
JOIN store.acquisitions USING (acquisition_id)
JOIN store.series USING (series_id)
JOIN store.aircraft_names AS owner ON owner.spelling = coalesce(written_aircraft, aircraft)
JOIN store.component_names AS part ON part.spelling = coalesce(written_component, component)
WHERE part.name <> component
    OR (owner.name <> aircraft AND file_id IN (SELECT file_id FROM store.files WHERE kind = 'indicators'));

-- name: doubled_values
-- Where one file gave a value under two spellings, its last line counts, as with any duplicate.
CREATE OR REPLACE TEMP TABLE verdicts AS
SELECT file_id, rowid AS row_id, 'joined' AS verdict FROM store.indicator_values
WHERE file_id = $file_id
QUALIFY row_number() OVER (PARTITION BY acquisition_id, series_id ORDER BY line DESC, rowid DESC) > 1;

-- name: rename_alerts
UPDATE store.alerts SET aircraft = name FROM renamed WHERE kind = 'aircraft' AND aircraft = earlier;
UPDATE store.alerts SET subject = name FROM renamed WHERE kind = 'component' AND subject = earlier;

-- name: outcomes
SELECT rowid, outcome FROM store.outcomes;

-- name: store_outcome
UPDATE store.outcomes SET outcome = $outcome WHERE rowid = $row_id;
