-- name: flights
-- An alert's times are a flight's start, or a moment within it. A flight with no clock has only its day.
SELECT aircraft, flight, if(is_dated, timestamp, NULL) AS started, duration_s / 60 AS minutes,
    coalesce(searched.takeoffs, scanned.takeoffs) AS takeoffs, format,
    if(len(checked) > 0, coalesce(red, 0), NULL) AS red, if(len(checked) > 0, coalesce(amber, 0), NULL) AS amber
FROM store.current_recordings
LEFT JOIN store.event_flights AS scanned USING (aircraft, flight)
LEFT JOIN (SELECT aircraft, flight, takeoffs FROM store.takeoff_flights WHERE status = 'searched') AS searched USING (aircraft, flight)
LEFT JOIN (
    SELECT aircraft, flight, count(*) FILTER (level = 'red') AS red, count(*) FILTER (level = 'amber') AS amber
    FROM store.events GROUP BY ALL
) USING (aircraft, flight)
WHERE ($aircraft IS NULL OR aircraft = $aircraft)
    AND ($start IS NULL OR (timestamp <= $end AND if(is_dated, ends_at, timestamp + INTERVAL 1 DAY) >= $start))
ORDER BY timestamp DESC, aircraft, flight;

-- name: events
SELECT aircraft, flight, event, level, start_s, end_s, worst_value, "limit", unit, subject, part
FROM store.events JOIN store.current_recordings AS recording USING (aircraft, flight)
WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($flight IS NULL OR flight = $flight)
    AND ($start IS NULL OR (recording.timestamp <= $end AND if(is_dated, ends_at, recording.timestamp + INTERVAL 1 DAY) >= $start))
ORDER BY recording.timestamp DESC, start_s;

-- name: one
SELECT recording_id, if(is_dated, timestamp, NULL) AS started, duration_s, format, path, aircraft_class, is_drone,
    lag(flight) OVER in_time AS earlier, lead(flight) OVER in_time AS later
FROM store.current_recordings LEFT JOIN (SELECT file_id, path FROM store.files WHERE status = 'loaded') USING (file_id)
WHERE aircraft = $aircraft
WINDOW in_time AS (ORDER BY timestamp, flight)
QUALIFY flight = $flight;

-- name: channels
SELECT channel_id, channel, source, unit, minimum, maximum FROM store.recording_channels
WHERE recording_id = $id ORDER BY lower(channel);

-- name: figures
SELECT aircraft, component, figure AS indicator, value, unit,
    EXISTS (FROM store.series WHERE series.component = own.component AND indicator = figure) AS is_series
FROM flight_figures AS own WHERE aircraft = $aircraft AND flight = $flight ORDER BY component, figure;

-- name: losses
SELECT channel, 100 * share_lost AS lost_pct, reason FROM channel_losses
WHERE aircraft = $aircraft AND flight = $flight ORDER BY share_lost DESC, channel;

-- name: checks
SELECT event, status, reason FROM event_checks WHERE aircraft = $aircraft AND flight = $flight ORDER BY event;

-- name: acquisitions
WITH verdicts AS (
    SELECT aircraft, timestamp, string_agg(component || ': ' || defect, '; ' ORDER BY strength DESC) FILTER (verdict = 'defect') AS defects
    FROM store.vibration_verdicts WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($component IS NULL OR component = $component) GROUP BY ALL
)
SELECT aircraft, timestamp, gearbox, status, reason, speed_rpm, defects
FROM store.vibration_acquisitions LEFT JOIN verdicts USING (aircraft, timestamp)
WHERE ($aircraft IS NULL OR aircraft = $aircraft) AND ($start IS NULL OR timestamp BETWEEN $start AND $end)
    AND ($component IS NULL OR gearbox = $component OR verdicts.timestamp IS NOT NULL)
ORDER BY timestamp DESC, gearbox;

-- name: acquisition
WITH own AS (
    SELECT *, lag(timestamp) OVER in_order AS earlier, lead(timestamp) OVER in_order AS later
    FROM store.vibration_listed WHERE aircraft = $aircraft
    WINDOW in_order AS (PARTITION BY gearbox ORDER BY timestamp)
    QUALIFY timestamp = $timestamp
)
SELECT own.*, sha256, signature, location, summary, details, spectra
FROM own
LEFT JOIN (SELECT path, sha256, signature, location FROM store.files JOIN store.vibration_files USING (file_id) WHERE status = 'loaded') USING (path)
LEFT JOIN store.vibration_measurements USING (source)
ORDER BY gearbox;
