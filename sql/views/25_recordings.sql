CREATE OR REPLACE VIEW store.current_recordings AS
SELECT recordings.*, flight, timestamp + to_microseconds(round(duration_s * 1e6)::BIGINT) AS ends_at
FROM store.recordings JOIN store.recording_names USING (recording_id)
WHERE copy_of IS NULL;

CREATE OR REPLACE VIEW recordings AS
SELECT aircraft, flight, timestamp, is_dated, duration_s, channels, samples, format, path AS file, digest,
    aircraft_class, airframe
FROM store.current_recordings
JOIN (
    SELECT recording_id, count(*) AS channels, sum(samples)::BIGINT AS samples
    FROM store.recording_channels GROUP BY ALL
) USING (recording_id)
LEFT JOIN (SELECT file_id, path FROM store.files WHERE status = 'loaded') USING (file_id);

CREATE OR REPLACE VIEW recording_channels AS
SELECT aircraft, flight, channel, unit, source, source_unit, samples, rate_hz, minimum, maximum
FROM store.recording_channels JOIN store.current_recordings USING (recording_id);

CREATE OR REPLACE VIEW recording_motors AS
SELECT aircraft, flight, motor.number AS motor, motor.bearing_deg, motor.is_clockwise,
    motor_low AS output_low, motor_high AS output_high, motor_ceiling AS output_ceiling
FROM (SELECT *, unnest(motors) AS motor FROM store.current_recordings);

-- As rotorwatch/warehouse/samples.py codes them.
CREATE OR REPLACE MACRO store.decoded(exact, code, "offset", scale) AS
coalesce(exact, if(code + "offset" < 0, xor(code + "offset", -1) / -scale, (code + "offset") / scale));

CREATE OR REPLACE VIEW store.samples AS
SELECT recording_id, channel_id, channel,
    store.decoded(time_s, time_code, time_offset, time_scale) AS time_s,
    store.decoded(value, value_code, value_offset, value_scale) AS value
FROM (
    SELECT 0 AS archive_id, channel_id, time_s, value, time_code, value_code FROM store.recording_samples
    UNION ALL
    SELECT archive_id, channel_id, time_s, value, NULL, NULL FROM store.archived_samples
)
JOIN store.recording_channels USING (channel_id, archive_id);

CREATE OR REPLACE VIEW recording_samples AS
SELECT aircraft, flight, channel, time_s,
    CASE WHEN is_dated THEN timestamp + to_microseconds(round(time_s * 1e6)::BIGINT) END AS timestamp,
    value
FROM store.samples JOIN store.current_recordings USING (recording_id);

-- Further exports of a flight, which no analysis reads.
CREATE OR REPLACE VIEW recording_copies AS
SELECT spare.aircraft, spare.given_flight AS flight, spare_file.path AS file,
    kept.flight AS kept_flight, kept_file.path AS kept_file, spare.digest = kept.digest AS is_identical
FROM store.recordings AS spare
JOIN store.recording_names USING (recording_id)
JOIN store.current_recordings AS kept ON kept.recording_id = copy_of
JOIN store.files AS spare_file ON spare_file.file_id = spare.file_id
JOIN store.files AS kept_file ON kept_file.file_id = kept.file_id;

-- Channels of which a file lost a tenth or more, as unreadable or as failing a check.
CREATE OR REPLACE VIEW channel_losses AS
WITH lost AS (
    SELECT file_id, column_name AS channel, count(*) AS samples_lost, arg_min(reason, line) AS reason
    FROM store.rejections WHERE column_name IS NOT NULL GROUP BY ALL
), kept AS (
    SELECT lost.file_id, lost.channel, samples_lost, reason,
        coalesce(sum(own.samples), 0)::BIGINT AS samples_kept
    FROM lost LEFT JOIN store.recording_channels AS own
        ON own.file_id = lost.file_id AND lost.channel IN (own.channel, own.source)
    GROUP BY ALL
)
SELECT aircraft, flight, channel, samples_lost, samples_kept,
    samples_lost / (samples_lost + samples_kept) AS share_lost, reason
FROM kept JOIN store.current_recordings USING (file_id)
WHERE 9 * samples_lost >= samples_kept;
