CREATE OR REPLACE VIEW vibration_acquisitions AS FROM store.vibration_acquisitions;

CREATE OR REPLACE VIEW vibration_faults AS FROM store.vibration_faults;

CREATE OR REPLACE VIEW gearbox_baselines AS FROM store.gearbox_baselines;

CREATE OR REPLACE VIEW vibration_verdicts AS FROM store.vibration_verdicts;

CREATE OR REPLACE VIEW diagnoses AS
SELECT aircraft, operation, timestamp, component, defect, strength, sensor, detail, run_id
FROM store.vibration_verdicts WHERE verdict = 'defect';

-- The samples that an acquisition was measured from.
CREATE OR REPLACE MACRO store.source_of(path, part, record, gearbox) AS
md5(concat_ws(chr(0), path, coalesce(part, ''), coalesce(record, 0), gearbox));

-- One row for each acquisition that a manifest lists. The later row wins.
CREATE OR REPLACE VIEW store.vibration_listed AS
WITH stepped AS (
    SELECT *, unnest(range(coalesce(count, 1))) AS step FROM store.vibration_manifest
),
timed AS (
    SELECT * EXCLUDE (count, interval_s, step) REPLACE (
        timestamp + to_microseconds(round(step * coalesce(interval_s, 0) * 1e6)::BIGINT) AS timestamp,
        CASE WHEN count > 1 THEN coalesce(record, 1) + step ELSE record END AS record
    )
    FROM stepped
)
SELECT * REPLACE (coalesce(operation, timestamp::VARCHAR) AS operation), store.source_of(path, part, record, gearbox) AS source
FROM timed
QUALIFY row_number() OVER (PARTITION BY aircraft, timestamp, gearbox ORDER BY file_id DESC, line DESC) = 1;
