-- name: copy_maintenance
DELETE FROM store.desk_maintenance;
INSERT INTO store.desk_maintenance SELECT unnest(from_json($rows, $shape), recursive := true);

-- name: overlay_maintenance
CREATE OR REPLACE TEMP TABLE recorded_on_desk AS SELECT unnest(from_json($rows, $shape), recursive := true);

-- name: maintenance_digest
-- NULL when there is none. A note changes no result.
SELECT left(sha256(string_agg(to_json([aircraft, timestamp::VARCHAR, component, event, serial]), '' ORDER BY id)), 8)
FROM store.desk_maintenance;

-- name: data_times
-- The aircraft's first and newest data, and the end of the last operation or flight that had begun by $seen and by $judged.
WITH spans AS (
    SELECT starts_at, ends_at FROM store.operations WHERE aircraft = $aircraft
    UNION ALL
    SELECT timestamp, ends_at FROM store.current_recordings WHERE aircraft = $aircraft
)
SELECT least(min(starts_at), $seen) AS data_from, greatest(max(ends_at), $seen) AS data_until,
    greatest(max(ends_at) FILTER (starts_at <= $seen), $seen) AS shown_until,
    greatest(max(ends_at) FILTER (starts_at <= coalesce($judged::TIMESTAMP, starts_at)), $seen) AS judged_until
FROM spans;

-- name: subjects
SELECT DISTINCT component FROM store.series
UNION SELECT subject FROM store.alerts
UNION SELECT name FROM store.spellings WHERE kind = 'component';

-- name: aircraft
SELECT aircraft FROM fleet_status UNION SELECT aircraft FROM store.alerts ORDER BY ALL;

-- name: alert_places
SELECT id, aircraft, subject FROM store.alerts;

-- name: closed
SELECT id, outcome, raised_at, decided_at FROM alerts WHERE state = 'closed';

-- name: watched_subjects
SELECT DISTINCT entry.aircraft, entry.subject
FROM (
    SELECT unnest(from_json(outcome::JSON -> 'coverage', '[{"aircraft": "VARCHAR", "subject": "VARCHAR"}]')) AS entry
    FROM store.outcomes
);

-- name: hours
SELECT aircraft, timestamp, hours FROM flying_hours;

-- name: limits
FROM main.limits;

-- name: watch_since
SELECT coalesce(data_until, decided_at) FROM alert_decisions
WHERE alert_id = $id AND sequence > (
    SELECT coalesce(max(sequence), 0) FROM alert_decisions WHERE alert_id = $id AND state <> 'watching'
)
ORDER BY sequence LIMIT 1;

-- name: readings
-- What an alert is about, once for each operation or flight. An indicator not yet judged has no threshold.
WITH measured AS (
    SELECT coalesce(distinct_operation, operation) AS operation, max(timestamp) AS timestamp,
        component, indicator, max(value) AS peak
    FROM store.readings
    WHERE aircraft = $aircraft AND series_id IN (SELECT unnest($series_ids::INTEGER[]))
        AND series_id BETWEEN $first_id AND $last_id
    GROUP BY ALL
),
judged AS (
    SELECT operation, component, indicator, value, threshold FROM main.alarms
    WHERE method = $method AND aircraft = $aircraft AND component IN (SELECT unnest($components::VARCHAR[]))
),
flights AS (SELECT aircraft, flight, ends_at FROM store.current_recordings WHERE aircraft = $aircraft),
flown AS (
    SELECT aircraft, flight, 'severity' AS indicator, severity AS value, 1.0 AS threshold FROM main.system_health
    WHERE raises_alerts AND lower(system) = lower($subject)
    UNION ALL
    SELECT aircraft, flight, 'score', score, NULL FROM main.rotor_findings WHERE $subject = 'rotors'
    UNION ALL
    SELECT aircraft, flight, 'unusual takeoffs', count(*) FILTER (outlier), NULL FROM main.takeoffs
    WHERE $subject = 'takeoff' AND outlier IS NOT NULL GROUP BY aircraft, flight
    UNION ALL
    SELECT aircraft, flight, figure, value, NULL FROM main.flight_figures
    -- Where figures are published as indicators, they are among those above.
    WHERE lower(component) = lower($subject) AND len($series_ids::INTEGER[]) = 0
    UNION ALL
    SELECT aircraft, flight, 'events', count(event) FILTER (lower(subject) = lower($subject)), NULL
    FROM store.event_flights LEFT JOIN store.events USING (aircraft, flight)
    WHERE $has_events AND len(checked) > 0 GROUP BY aircraft, flight
)
SELECT timestamp, operation, component, indicator, coalesce(value, peak) AS value, threshold
FROM measured LEFT JOIN judged USING (operation, component, indicator)
UNION ALL
SELECT ends_at, flight, $subject, indicator, value, threshold FROM flown JOIN flights USING (aircraft, flight)
WHERE value IS NOT NULL
ORDER BY timestamp, component, indicator;

-- name: alert_series
SELECT DISTINCT series_id, series.component FROM store.series JOIN alert_parts AS part
    ON part.component = series.component AND coalesce(part.indicator, series.indicator) = series.indicator
WHERE alert_id = $id;

-- name: flown_since
-- A flight may be known from its recording, from other components' readings, or from both.
WITH operations AS (FROM store.operations WHERE aircraft = $aircraft AND starts_at > $since)
SELECT greatest((SELECT count(*) FROM operations), count(*) FILTER (timestamp > $since)) AS flights,
    (SELECT sum(if(timestamp > $since, hours, 0)) FROM flying_hours WHERE aircraft = $aircraft) AS hours
FROM store.current_recordings
WHERE aircraft = $aircraft;

-- name: accepted_levels
SELECT DISTINCT coalesce(name, aircraft) AS aircraft, timestamp, event
FROM desk_maintenance LEFT JOIN store.aircraft_names ON spelling = aircraft
WHERE outcome IS NOT NULL AND event = 'adjustment';
