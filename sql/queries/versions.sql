-- These compare the `fresh` version of a path with those held before it, of which `previous` is the
-- last. They read `entries`, which rotorwatch/ingest/versions/corrections.py describes.

-- name: indicator_entries
CREATE OR REPLACE TEMP VIEW entries AS
SELECT own.rowid AS row_id, file_id, acquisition_id, line, aircraft, component AS part, indicator AS item, operation AS name,
    timestamp, (acquisition_id::BIGINT << 32) + series_id AS identity,
    -- Exports differ in their last digits without disagreeing.
    coalesce(try_cast(value AS FLOAT)::DOUBLE, value) AS says, value AS shown
FROM store.indicator_values AS own JOIN store.acquisitions USING (acquisition_id) JOIN store.series USING (series_id);

-- name: doubt_changed_acquisitions
-- A sum of hashes spares the comparing of every value in the acquisitions that are only repeated.
CREATE OR REPLACE TEMP TABLE changed_acquisitions AS
SELECT acquisition_id FROM store.indicator_values WHERE file_id IN (FROM compared UNION ALL SELECT $fresh)
GROUP BY ALL HAVING sum((hash(series_id, value) >> 1)::BIGINT * if(file_id = $fresh, 1, -1)) <> 0;

CREATE OR REPLACE TEMP VIEW doubtful AS FROM entries WHERE acquisition_id IN (FROM changed_acquisitions);

-- name: doubt_all
CREATE OR REPLACE TEMP VIEW doubtful AS FROM entries;

-- name: state_parameters
SELECT file_id, parameters FROM store.state_parameters WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]));

-- name: state_entries
CREATE OR REPLACE TEMP VIEW entries AS
SELECT own.rowid AS row_id, file_id, line, aircraft, '' AS part, item, '' AS name, timestamp,
    hash(aircraft, timestamp, item) AS identity, hash(list_select(readings, positions)) AS says, readings AS shown
FROM store.state_samples AS own JOIN state_layouts USING (file_id);

-- name: entries
CREATE OR REPLACE TEMP VIEW entries AS FROM lent;

-- name: compare
-- Gives the versions that share any time with the fresh one. Rows that it repeats get no verdict.
CREATE OR REPLACE TEMP TABLE file_spans AS
SELECT file_id, min(timestamp) AS first, max(timestamp) AS last, bool_or(timestamp IS NULL) AS is_untimed
FROM entries WHERE file_id IN (SELECT unnest($file_ids::INTEGER[])) GROUP BY ALL;

CREATE OR REPLACE TEMP TABLE compared AS
SELECT held.file_id FROM file_spans AS held, file_spans AS fresh
WHERE fresh.file_id = $fresh AND held.file_id <> $fresh
    AND (held.is_untimed OR fresh.is_untimed OR (held.first <= fresh.last AND held.last >= fresh.first));

SELECT file_id FROM compared ORDER BY ALL;

-- name: find_differences
CREATE OR REPLACE TEMP TABLE verdicts AS
SELECT *, 'kept' AS verdict
FROM (FROM doubtful WHERE file_id IN (FROM compared))
ANTI JOIN (FROM doubtful WHERE file_id = $fresh) USING (identity, says);

UPDATE verdicts SET verdict = 'corrected' WHERE identity IN (SELECT identity FROM doubtful WHERE file_id = $fresh);

SELECT count(*) > 0 FROM verdicts WHERE verdict = 'kept';

-- name: lacks_any_since_its_start
SELECT EXISTS (FROM verdicts WHERE verdict = 'kept' AND timestamp >= (SELECT first FROM file_spans WHERE file_id = $fresh));

-- name: find_relabelled
-- A row that differs in aircraft, component, indicator or time is another record. Only the rest of
-- its key can be corrected: a flight's number, or the event.
CREATE OR REPLACE TEMP TABLE arrivals AS
FROM (FROM doubtful WHERE file_id = $fresh) ANTI JOIN (FROM doubtful WHERE file_id IN (FROM compared)) USING (identity);

-- The same reading at the same time of day is the same flight, numbered anew.
UPDATE verdicts SET verdict = 'corrected'
WHERE verdict = 'kept' AND item <> '' AND timestamp <> date_trunc('day', timestamp)
    AND hash(aircraft, part, item, timestamp, says) IN (SELECT hash(aircraft, part, item, timestamp, says) FROM arrivals);

-- name: find_reworded
-- Two things can be done to a part in one day, so an event is corrected only in an edited file:
-- on its own line, with at least half of the lines as they were.
UPDATE verdicts SET verdict = 'corrected'
WHERE verdict = 'kept' AND file_id = $previous
    AND row_id IN (SELECT row_id FROM verdicts SEMI JOIN arrivals USING (aircraft, part, timestamp, line))
    AND (SELECT count(*) FROM entries WHERE file_id = $previous) <= 2 * (
        SELECT count(*) FROM (FROM entries WHERE file_id = $previous)
        SEMI JOIN (FROM entries WHERE file_id = $fresh) USING (identity, line)
    );

-- name: find_missing
-- The rows that the fresh version may have left out on purpose. Those after the last line that it
-- repeats are not among them, unless it goes on with rows of its own: a copy may have broken off there.
CREATE OR REPLACE TEMP TABLE missing AS
SELECT verdicts.* FROM verdicts
LEFT JOIN (
    SELECT file_id, max(line) AS last_repeated
    FROM (FROM entries WHERE file_id IN (FROM compared)) SEMI JOIN (FROM entries WHERE file_id = $fresh) USING (identity)
    GROUP BY ALL
) USING (file_id)
WHERE verdict = 'kept' AND (
    line <= last_repeated
    OR (SELECT max(line) FROM arrivals) = (SELECT max(line) FROM entries WHERE file_id = $fresh)
);

-- name: find_removed
-- Each series has its own span. It counts only if the fresh version repeats most of what is held in
-- it: one late flight in tonight's file must not remove the week since.
UPDATE verdicts SET verdict = 'removed'
WHERE row_id IN (
    WITH times AS (
        SELECT aircraft, part, item, timestamp, name, bool_or(file_id = $fresh) AS is_fresh, bool_or(file_id <> $fresh) AS is_held
        FROM (FROM entries WHERE file_id IN (FROM compared UNION ALL SELECT $fresh))
        SEMI JOIN (
            FROM missing WHERE timestamp > (SELECT first FROM file_spans WHERE file_id = $fresh)
        ) USING (aircraft, part, item)
        GROUP BY ALL
    ),
    spans AS (
        SELECT aircraft, part, item, min(timestamp) AS first, max(timestamp) AS last, count(*) FILTER (is_held) AS repeated
        FROM times WHERE is_fresh GROUP BY ALL
    ),
    covered AS (
        SELECT spans.* FROM spans JOIN times USING (aircraft, part, item) GROUP BY ALL
        HAVING repeated >= greatest(2, count(*) FILTER (NOT is_fresh AND timestamp > first AND timestamp < last))
    )
    SELECT row_id FROM missing JOIN covered USING (aircraft, part, item) WHERE timestamp > first AND timestamp < last
);

-- name: find_removed_untimed
-- With no times, the span is the lines between repeated ones. A register that only shrinks covers its start too.
UPDATE verdicts SET verdict = 'removed'
WHERE file_id = $previous AND row_id IN (
    WITH repeated AS (
        SELECT aircraft, line FROM (FROM entries WHERE file_id = $previous)
        SEMI JOIN (FROM entries WHERE file_id = $fresh) USING (identity)
    )
    SELECT row_id
    FROM missing LEFT JOIN (SELECT aircraft, min(line) AS first, max(line) AS last FROM repeated GROUP BY ALL) USING (aircraft)
    WHERE (SELECT count(*) FROM repeated) >= (SELECT count(*) FROM verdicts WHERE file_id = $previous AND verdict = 'kept')
        AND (line BETWEEN first AND last OR ($is_register AND NOT EXISTS (FROM arrivals)))
);

-- name: last_line_changes_any
WITH last_line AS (FROM entries WHERE file_id = $fresh AND line = (SELECT max(line) FROM entries WHERE file_id = $fresh))
SELECT EXISTS (
    FROM verdicts SEMI JOIN last_line ON verdicts.identity = last_line.identity
        OR (verdicts.aircraft, verdicts.part, verdicts.timestamp) = (last_line.aircraft, last_line.part, last_line.timestamp)
    WHERE verdict <> 'kept'
);

-- name: tally
SELECT verdict, file_id, count(*) FROM verdicts GROUP BY ALL ORDER BY ALL;

-- name: list_removed
INSERT INTO store.removed_records
SELECT $removal_id, line, nullif(aircraft, ''), timestamp,
    concat_ws(': ', nullif(concat_ws(', ', nullif(name, ''), nullif(part, ''), nullif(item, '')), ''), nullif(shown::VARCHAR, ''))
FROM verdicts WHERE verdict = $verdict ORDER BY file_id, line, item LIMIT $most;

-- name: recordings
SELECT recording_id, file_id, aircraft, given_flight, has_flight_column, is_dated, timestamp,
    epoch(timestamp) AS start_s, duration_s, digest
FROM store.recordings WHERE file_id IN (SELECT unnest($file_ids::INTEGER[])) ORDER BY recording_id;

-- name: recording_rows
SELECT recording_id, rowid FROM store.recordings WHERE file_id IN (SELECT unnest($file_ids::INTEGER[]));

-- name: agreement
-- Where two recordings overlap: whether every sample agrees, and the share of distinct values that do.
-- Distinct ones, because a switch or a dead channel agrees between any two flights.
WITH samples AS (
    SELECT recording_id, channel, value, round((time_s + if(recording_id = $fresh, $offset_s, 0)) * 1e4) AS tick
    FROM store.samples
    WHERE recording_id IN ($held, $fresh)
),
channels AS (
    SELECT count(DISTINCT held.value) AS values, count(DISTINCT held.value) FILTER (held.value = fresh.value) AS agreeing,
        bool_and(held.value = fresh.value) AS is_same
    FROM (FROM samples WHERE recording_id = $held) AS held
    JOIN (FROM samples WHERE recording_id = $fresh) AS fresh USING (channel, tick)
    GROUP BY channel
)
SELECT coalesce(bool_and(is_same) AND count(*) = (SELECT count(*) FROM store.recording_channels WHERE recording_id = $held), false),
    coalesce(sum(agreeing) / sum(values), 0)
FROM channels;

-- name: has_only_lost_ends
-- Whether some channel is absent or stops sooner, while none is new or goes on for longer.
WITH ends AS (
    SELECT coalesce(max(time_s) FILTER (recording_id = $fresh), -1) - coalesce(max(time_s) FILTER (recording_id = $held), -1) AS gain_s
    FROM store.samples WHERE recording_id IN ($held, $fresh) GROUP BY channel
)
SELECT min(gain_s) < -$slack_s AND max(gain_s) <= $slack_s FROM ends;

-- name: drop_recording
DELETE FROM store.recordings WHERE recording_id = $recording_id;

-- name: cut_recording
DELETE FROM store.recording_samples AS own USING store.recording_channels AS channel
WHERE own.channel_id = channel.channel_id AND recording_id = $recording_id
    AND store.decoded(time_s, time_code, time_offset, time_scale) >= $end_s - 5e-5;

CREATE OR REPLACE TEMP TABLE cut_channels AS
SELECT channel_id, count(*) AS samples, min(value) AS minimum, max(value) AS maximum, max(time_s) AS last_s
FROM store.samples WHERE recording_id = $recording_id
GROUP BY ALL;

DELETE FROM store.recording_channels WHERE recording_id = $recording_id AND channel_id NOT IN (SELECT channel_id FROM cut_channels);

UPDATE store.recording_channels AS own SET samples = cut.samples, minimum = cut.minimum, maximum = cut.maximum
FROM cut_channels AS cut WHERE own.channel_id = cut.channel_id;

UPDATE store.recordings SET duration_s = (SELECT max(last_s) FROM cut_channels), digest = md5(digest || $end_s)
WHERE recording_id = $recording_id;

-- name: raw_beginnings
SELECT beginnings FROM store.vibration_files WHERE file_id = $file_id;

-- name: keep_overwritten_raw_files
-- A raw file with new content, which a manifest lists at a new time, is a new acquisition under an old
-- name. What was measured from the old content moves to a name of its own, with the rows that list it.
CREATE OR REPLACE TEMP TABLE overwritten AS
SELECT DISTINCT old.file_id AS manifest_id, old.line, raw.file_id, raw.path || '@' || left(raw.sha256, 8) AS path
FROM store.vibration_listed AS old
JOIN store.vibration_listed AS new ON new.source = old.source AND new.file_id > old.file_id AND new.timestamp <> old.timestamp
JOIN store.vibration_measurements AS measured ON measured.source = old.source
JOIN store.files AS raw ON raw.file_id = measured.file_id AND raw.status = 'replaced' AND NOT raw.is_withdrawn
WHERE raw.file_id NOT IN (SELECT file_id FROM store.files WHERE status = 'loaded');

CREATE OR REPLACE TEMP TABLE moved_sources AS
SELECT DISTINCT source, store.source_of(overwritten.path, part, record, gearbox) AS moved
FROM store.vibration_listed AS listed JOIN overwritten ON (manifest_id, overwritten.line) = (listed.file_id, listed.line);

UPDATE store.vibration_measurements AS own SET source = moved FROM moved_sources WHERE own.source = moved_sources.source;

UPDATE store.vibration_manifest AS own SET path = overwritten.path
FROM overwritten WHERE (manifest_id, overwritten.line) = (own.file_id, own.line);

UPDATE store.files AS own SET path = overwritten.path, status = 'loaded', is_earlier = true, replaced_by_run_id = NULL
FROM overwritten
WHERE own.file_id = overwritten.file_id AND own.rowid = (SELECT max(rowid) FROM store.files WHERE file_id = own.file_id);

INSERT INTO store.vibration_files BY NAME SELECT DISTINCT file_id, '' AS location FROM overwritten;
