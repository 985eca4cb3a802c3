CREATE OR REPLACE VIEW removals AS
SELECT removal_id AS id, removed_at, path AS file, kind, reason, records, restored_at, run_id FROM store.removals;

CREATE OR REPLACE VIEW removed_rows AS
SELECT removal_id AS id, path AS file, line, reason, aircraft, timestamp, record
FROM store.removed_records JOIN store.removals USING (removal_id)
WHERE restored_at IS NULL;

CREATE OR REPLACE VIEW store.file_aircraft AS
SELECT file_id, aircraft FROM store.indicator_values JOIN store.acquisitions USING (acquisition_id)
WHERE file_id IN (SELECT file_id FROM store.files WHERE kind = 'indicators')
UNION ALL SELECT file_id, aircraft FROM store.state_samples
UNION ALL SELECT file_id, aircraft FROM store.recordings
UNION ALL SELECT file_id, aircraft FROM store.vibration_manifest
UNION ALL SELECT file_id, aircraft FROM store.named_aircraft
UNION ALL SELECT file_id, aircraft FROM store.named_maintenance
UNION ALL SELECT file_id, aircraft FROM store.named_labels;

-- Records that name what no data has. kind says which of their names it is.
CREATE OR REPLACE VIEW store.unmatched_records AS
WITH flown AS (
    SELECT DISTINCT unnest(aircraft) AS aircraft FROM store.files
    WHERE status = 'loaded' AND kind NOT IN ('maintenance', 'labels', 'aircraft')
),
measured AS (SELECT DISTINCT aircraft, component FROM store.measured_series JOIN store.series USING (series_id)),
declared AS (SELECT name FROM store.spellings WHERE kind = 'component' AND source = 2),
known_types AS (
    SELECT type FROM main.aircraft
    UNION SELECT unnest(json_keys(types)) FROM store.fleet
    UNION SELECT 'fleet'
),
labelled AS (SELECT lower(system) AS subject FROM store.declared_systems UNION SELECT unnest(['engine', 'rotors', 'takeoff'])),
limited AS (SELECT name AS component, subject FROM store.subjects WHERE kind = 'limit'),
events AS (FROM store.named_maintenance SEMI JOIN flown USING (aircraft)),
-- scope is what a name is looked for within.
strays AS (
    SELECT file_id, line, 'aircraft' AS kind, '' AS scope, aircraft AS name, event
    FROM store.named_maintenance ANTI JOIN flown USING (aircraft)
    UNION ALL
    SELECT file_id, line, 'component', 'on ' || aircraft, component, event
    FROM events ANTI JOIN store.reach USING (aircraft, component)
    UNION ALL
    SELECT file_id, line, 'type', '', type, NULL FROM store.named_limits WHERE type NOT IN (FROM known_types)
    UNION ALL
    SELECT file_id, line, 'component', '', component, NULL FROM store.named_limits ANTI JOIN limited USING (component)
    UNION ALL
    SELECT file_id, line, 'indicator', lower(component), concat_ws(' @ ', indicator, regime), NULL FROM store.named_limits AS own
    JOIN limited USING (component) WHERE NOT EXISTS (
        FROM store.series WHERE series.component = subject AND (
            lower(series.indicator) = lower(concat_ws(' @ ', own.indicator, regime))
            OR (regime IS NULL AND starts_with(lower(series.indicator), lower(own.indicator) || ' @ '))
        )
    )
    UNION ALL
    SELECT file_id, line, 'aircraft', '', aircraft, NULL FROM store.named_labels ANTI JOIN flown USING (aircraft)
    UNION ALL
    SELECT file_id, line, 'flight', aircraft, flight, NULL
    FROM store.named_labels SEMI JOIN flown USING (aircraft) ANTI JOIN store.current_recordings USING (aircraft, flight)
    UNION ALL
    SELECT file_id, line, 'subject', '', subject, NULL FROM store.labels
    WHERE subject NOT IN (SELECT name FROM store.subjects WHERE kind = 'label')
),
candidates AS (
    SELECT 'aircraft' AS kind, '' AS scope, aircraft AS candidate FROM flown
    UNION SELECT 'component', 'on ' || aircraft, component FROM measured
    UNION SELECT 'component', 'on ' || aircraft, name FROM flown, declared
    UNION SELECT 'component', '', component FROM store.series
    UNION SELECT 'indicator', lower(component), indicator FROM store.series
    UNION SELECT 'type', '', type FROM known_types
    UNION SELECT 'flight', aircraft, flight FROM store.current_recordings
    UNION SELECT 'subject', '', subject FROM labelled
),
nearest AS (
    SELECT kind, scope, name, arg_min(candidate, (
        damerau_levenshtein(lower(name), lower(candidate)) / greatest(strlen(name), strlen(candidate))
            - jaro_winkler_similarity(lower(name), lower(candidate)),
        candidate
    )) AS nearest
    FROM (SELECT DISTINCT kind, scope, name FROM strays) JOIN candidates USING (kind, scope)
    GROUP BY ALL
)
SELECT path AS file, line, strays.kind, name, nearest, event
FROM strays
LEFT JOIN nearest USING (kind, scope, name)
JOIN (SELECT file_id, path FROM store.files WHERE status = 'loaded') USING (file_id);

CREATE OR REPLACE VIEW unmatched AS SELECT file, line, kind, name, nearest FROM store.unmatched_records;
