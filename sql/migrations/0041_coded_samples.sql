-- A sample's time and value are each a code or, where no code is exact, the number itself.
ALTER TABLE store.recording_samples ALTER time_s DROP NOT NULL;
ALTER TABLE store.recording_samples ALTER value DROP NOT NULL;
ALTER TABLE store.recording_samples ADD COLUMN time_code BIGINT;
ALTER TABLE store.recording_samples ADD COLUMN value_code BIGINT;

ALTER TABLE store.recording_channels ADD COLUMN time_scale DOUBLE;
ALTER TABLE store.recording_channels ADD COLUMN time_offset BIGINT;
ALTER TABLE store.recording_channels ADD COLUMN value_scale DOUBLE;
ALTER TABLE store.recording_channels ADD COLUMN value_offset BIGINT;
-- 0 while its samples are in recording_samples.
ALTER TABLE store.recording_channels ADD COLUMN archive_id INTEGER DEFAULT 0;

-- Each is a Parquet file in warehouse/archive, which never changes.
CREATE TABLE store.sample_archives (archive_id INTEGER NOT NULL, name VARCHAR NOT NULL);
CREATE SEQUENCE store.archive_ids;
