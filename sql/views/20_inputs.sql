CREATE OR REPLACE VIEW files AS
SELECT
    path, if(is_withdrawn, 'withdrawn', status) AS status, rows_read, rows_loaded, rows_rejected,
    if(is_withdrawn, 'it was withdrawn', reason) AS reason,
    nullif(array_to_string(notes, '; '), '') AS notes,
    kind, sha256, is_in_inbox, run_id, file_id
FROM store.files
WHERE files.status <> 'replaced' OR is_withdrawn
QUALIFY row_number() OVER (PARTITION BY path ORDER BY is_earlier, file_id DESC) = 1;

CREATE OR REPLACE VIEW rejected_rows AS
SELECT path AS file, part, line, rejections.reason
FROM store.rejections JOIN main.files USING (file_id)
WHERE column_name IS NULL;

CREATE OR REPLACE VIEW rejected_cells AS
SELECT path AS file, part, line, column_name, rejections.reason
FROM store.rejections JOIN main.files USING (file_id)
WHERE column_name IS NOT NULL;

CREATE OR REPLACE VIEW checks AS
SELECT path AS file, checks.* EXCLUDE (file_id), run_id
FROM store.checks JOIN main.files USING (file_id);

CREATE OR REPLACE VIEW quality_flags AS FROM store.quality_flags;

CREATE OR REPLACE VIEW store.current_values AS
FROM store.indicator_values
ANTI JOIN store.indicator_overlaps USING (file_id, acquisition_id, series_id);

CREATE OR REPLACE VIEW store.readings AS
FROM store.current_values JOIN store.acquisitions USING (acquisition_id) JOIN store.series USING (series_id);

CREATE OR REPLACE VIEW store.operations AS
SELECT aircraft, min(timestamp) AS starts_at, max(timestamp) AS ends_at
FROM store.acquisitions GROUP BY aircraft, coalesce(distinct_operation, operation);

CREATE OR REPLACE VIEW store.current_serials AS
SELECT acquisition_id, component, arg_max(serial, file_id) AS serial FROM store.serials GROUP BY ALL;

CREATE OR REPLACE VIEW indicators AS
SELECT aircraft, coalesce(distinct_operation, operation) AS operation, timestamp, component, indicator, value, serial,
    path AS file, line, airframe_hours AS hours, regime
FROM store.current_values
JOIN store.acquisitions USING (acquisition_id)
JOIN (SELECT *, nullif(regexp_extract(indicator, '.+ @ (.+)', 1), '') AS regime FROM store.series) USING (series_id)
LEFT JOIN store.current_serials USING (acquisition_id, component)
LEFT JOIN (SELECT file_id, path FROM store.files WHERE status = 'loaded') USING (file_id);

CREATE OR REPLACE VIEW flight_state AS
SELECT aircraft, timestamp, parameter, value
FROM (
    SELECT file_id, aircraft, timestamp, unnest(parameters) AS parameter, unnest(readings) AS value
    FROM store.state_samples JOIN store.state_parameters USING (file_id)
)
ANTI JOIN store.state_overlaps USING (file_id, aircraft, timestamp, parameter)
WHERE value IS NOT NULL;

CREATE OR REPLACE VIEW store.aircraft_names AS SELECT spelling, name FROM store.spellings WHERE kind = 'aircraft';
CREATE OR REPLACE VIEW store.component_names AS SELECT spelling, name FROM store.spellings WHERE kind = 'component';

CREATE OR REPLACE VIEW spellings AS
SELECT kind, spelling, name, named_at AS since FROM store.spellings WHERE spelling <> name;

-- Records are stored as written, because the data that spells a name may come after them.
CREATE OR REPLACE VIEW store.named_maintenance AS
SELECT own.* REPLACE (coalesce(owner.name, aircraft) AS aircraft, coalesce(part.name, measured, component) AS component)
FROM store.maintenance AS own
LEFT JOIN store.aircraft_names AS owner ON owner.spelling = aircraft
LEFT JOIN store.component_names AS part ON part.spelling = component
LEFT JOIN (SELECT min(component) AS measured FROM store.series GROUP BY lower(component)) ON lower(measured) = lower(component);

CREATE OR REPLACE VIEW store.named_limits AS
SELECT own.* REPLACE (coalesce(name, component) AS component)
FROM store.limits AS own LEFT JOIN store.component_names ON spelling = component;

CREATE OR REPLACE VIEW store.named_aircraft AS
SELECT own.* REPLACE (coalesce(name, aircraft) AS aircraft)
FROM store.aircraft AS own LEFT JOIN store.aircraft_names ON spelling = aircraft;

CREATE OR REPLACE VIEW store.declared_systems AS
SELECT unnest(json_keys(value, 'systems')) AS system FROM store.fleet, json_each(types);

CREATE OR REPLACE VIEW store.named_labels AS
SELECT own.* REPLACE (coalesce(owner.name, aircraft) AS aircraft, coalesce(declared.spelling, subject) AS subject)
FROM store.labels AS own
LEFT JOIN store.aircraft_names AS owner ON owner.spelling = aircraft
LEFT JOIN (
    SELECT written.spelling AS written, lower(min(system.spelling)) AS spelling
    FROM store.spellings AS written JOIN store.spellings AS system USING (kind, key)
    WHERE kind = 'component' AND system.spelling IN (SELECT system FROM store.declared_systems) GROUP BY ALL
) AS declared ON written = subject;

CREATE OR REPLACE VIEW store.reach AS
SELECT aircraft, name AS component, subject, is_same, is_adjustable FROM store.subjects WHERE kind = 'maintenance';

CREATE OR REPLACE VIEW store.subject_labels AS
SELECT coalesce(owner.name, own.aircraft) AS aircraft, flight, meant.subject, arg_max(label, (file_id, line)) AS label
FROM store.labels AS own
JOIN store.subjects AS meant ON kind = 'label' AND meant.name = own.subject
LEFT JOIN store.aircraft_names AS owner ON owner.spelling = own.aircraft
GROUP BY ALL;

-- The inbox's records, and those made from alerts. A fault that is in both counts once, as the inbox has it.
CREATE OR REPLACE VIEW maintenance AS
WITH entered AS (
    SELECT own.* REPLACE (
        coalesce(owner.name, aircraft) AS aircraft, coalesce(part.name, component) AS component,
        if(event IN ('overhaul', 'removal', 'removed for good'), 'replacement', event) AS event
    ), if(own.event IN ('overhaul', 'removal', 'removed for good'), own.event, NULL) AS action
    FROM store.desk_entries AS own
    LEFT JOIN store.aircraft_names AS owner ON owner.spelling = aircraft
    LEFT JOIN store.component_names AS part ON part.spelling = component
),
stated AS (
    SELECT aircraft, timestamp, component, event, true AS is_filed FROM store.named_maintenance
    UNION ALL SELECT aircraft, timestamp, component, event, false FROM entered WHERE outcome IS NULL
),
repeated AS (
    SELECT id FROM entered
    JOIN (FROM stated LEFT JOIN store.reach USING (aircraft, component)) AS other USING (aircraft)
    WHERE entered.event IN ('fault', 'failure') AND other.event IN (entered.event, 'failure')
        AND (is_filed OR outcome IS NOT NULL) AND other.timestamp BETWEEN same_from AND same_until
        AND list_has_any(
            list_append(same_parts::JSON::VARCHAR[], lower(entered.component)), [lower(other.component), lower(subject)]
        )
)
SELECT aircraft, timestamp, component, event, onset, serial, note, action
FROM (
    FROM store.named_maintenance
    UNION ALL BY NAME
    SELECT aircraft, timestamp, component, event, serial, note, action, id AS line FROM entered ANTI JOIN repeated USING (id)
)
QUALIFY row_number() OVER (
    PARTITION BY aircraft, timestamp, lower(component), event, action ORDER BY file_id DESC NULLS LAST, line DESC
) = 1;

-- Each event, for each subject that it reaches. component is what it was recorded on.
-- When a whole fails it is not known which part did, so for each of them it is a fault.
CREATE OR REPLACE VIEW store.reached_maintenance AS
SELECT aircraft, timestamp, component, if(is_same, event, replace(event, 'failure', 'fault')) AS event, onset, serial, note, subject,
    action, is_same
FROM main.maintenance AS own JOIN store.reach USING (aircraft, component)
WHERE is_adjustable OR own.event <> 'adjustment'
QUALIFY is_same OR row_number() OVER (
    PARTITION BY aircraft, subject, timestamp, replace(own.event, 'failure', 'fault'), action ORDER BY is_same DESC, component
) = 1;

-- As serial_key in rotorwatch/core/parts.py.
CREATE OR REPLACE MACRO store.serial_key(serial) AS regexp_replace(lower(serial), '[^\pL\pN]+', '', 'g');

-- Those that changed what is fitted: not shop work on a part that had come off, nor taking one part off and putting it back.
CREATE OR REPLACE VIEW store.subject_maintenance AS
WITH keyed AS MATERIALIZED (SELECT *, store.serial_key(serial) AS part FROM store.reached_maintenance),
refits AS (
    SELECT aircraft, subject, timestamp, event, action, part FROM keyed
    WHERE event = 'replacement' AND action IS DISTINCT FROM 'overhaul'
    WINDOW in_time AS (PARTITION BY aircraft, subject ORDER BY timestamp, action NULLS LAST)
    QUALIFY (action = 'removal' AND lead(action) OVER in_time IS NULL AND lead(part) OVER in_time = part)
        OR (action IS NULL AND lag(action) OVER in_time = 'removal' AND lag(part) OVER in_time = part)
),
shop_work AS (
    SELECT keyed.aircraft, subject, timestamp, event, action, part FROM keyed
    JOIN store.installations AS fitted ON fitted.aircraft = keyed.aircraft AND fitted.component = subject
    WHERE (event IN ('fault', 'failure') OR action = 'overhaul')
        AND timestamp >= coalesce(fitted.first_read, fitted.starts_at) AND timestamp < fitted.ends_at
        AND part <> store.serial_key(fitted.serial)
        AND (subject, part) IN (SELECT (component, store.serial_key(serial)) FROM store.installations WHERE starts_at < timestamp)
)
SELECT own.* EXCLUDE (part, is_same) FROM keyed AS own
ANTI JOIN (FROM refits UNION ALL FROM shop_work) AS other
    ON (own.aircraft, own.subject, own.timestamp, own.event, own.part) = (other.aircraft, other.subject, other.timestamp, other.event, other.part)
    AND own.part IS NOT NULL AND own.action IS NOT DISTINCT FROM other.action;

-- A later file replaces a limit of the same level and side, and one that left either unsaid.
CREATE OR REPLACE VIEW limits AS
SELECT type, component, indicator, "limit", level, side, regime
FROM store.named_limits AS own
WHERE NOT EXISTS (
    FROM store.named_limits AS later
    WHERE later.type IS NOT DISTINCT FROM own.type AND later.regime IS NOT DISTINCT FROM own.regime
        AND lower(later.component) = lower(own.component) AND lower(later.indicator) = lower(own.indicator)
        AND (later.file_id > own.file_id OR (later.file_id = own.file_id AND later.line > own.line))
        AND (later.level IS NOT DISTINCT FROM own.level OR (own.level IS NULL AND later.file_id > own.file_id))
        AND (coalesce(later.side, 'max') = coalesce(own.side, 'max') OR (own.side IS NULL AND later.file_id > own.file_id))
);

CREATE OR REPLACE VIEW aircraft AS
SELECT aircraft, arg_max(type, (file_id, line)) AS type FROM store.named_aircraft GROUP BY aircraft;

CREATE OR REPLACE VIEW labels AS
SELECT aircraft, flight, subject, arg_max(label, (file_id, line)) AS label FROM store.named_labels GROUP BY ALL;

-- Rows that lost to a later file which says something else.
CREATE OR REPLACE VIEW conflicts AS
WITH entries AS (
    SELECT file_id, line, concat_ws(', ', aircraft, timestamp, lower(component), coalesce(action, event)) AS key,
        concat_ws(', ', 'onset ' || onset, 'serial ' || serial, note) AS value, 'maintenance' AS kind
    FROM store.named_maintenance
    UNION ALL
    SELECT file_id, line, concat_ws(', ', type, lower(component), lower(indicator), regime, level, side), "limit"::VARCHAR, 'limits'
    FROM store.named_limits
    UNION ALL
    SELECT file_id, line, aircraft, type, 'aircraft' FROM store.named_aircraft
    UNION ALL
    SELECT file_id, line, concat_ws(', ', aircraft, flight, subject), label, 'labels' FROM store.named_labels
),
overruled AS (
    SELECT file_id, line, key, value,
        max(file_id) OVER same_key AS kept_file_id, arg_max(value, file_id) OVER same_key AS kept_value
    FROM entries
    WINDOW same_key AS (PARTITION BY kind, key)
    QUALIFY value <> kept_value
    UNION ALL
    SELECT file_id, line, concat_ws(', ', aircraft, coalesce(distinct_operation, operation), timestamp, component, indicator),
        value::VARCHAR, kept_file_id, kept_value::VARCHAR
    FROM store.indicator_overlaps JOIN store.acquisitions USING (acquisition_id) JOIN store.series USING (series_id)
    -- Exports differ in their last digits without disagreeing.
    WHERE abs(value - kept_value) > 1e-6 * abs(kept_value)
    UNION ALL
    SELECT file_id, line, concat_ws(', ', aircraft, timestamp, parameter),
        value::VARCHAR, kept_file_id, kept_value::VARCHAR
    FROM store.state_overlaps
    WHERE abs(value - kept_value) > 1e-6 * abs(kept_value)
)
SELECT lost.kind, key, lost.path AS file, line, value, kept.path AS kept_file, kept_value
FROM overruled
JOIN store.files AS lost USING (file_id)
JOIN store.files AS kept ON kept.file_id = kept_file_id
WHERE lost.status = 'loaded' AND kept.status = 'loaded';
