ALTER TABLE store.alerts DROP COLUMN is_replay;
ALTER TABLE store.outcomes DROP COLUMN is_replay;

-- These held only what a night can work out again.
DROP TABLE store.event_scans;
DROP TABLE store.takeoff_searches;
DROP TABLE store.takeoff_traces;
DROP TABLE store.system_cache;
DROP TABLE store.policy_comparisons;
DROP TABLE store.threshold_checkpoint;
DROP TABLE store.event_reach;

-- key stands for all that a result depends on. In result, which is JSON, a number stands for each array.
CREATE TABLE store.cached_results (analysis VARCHAR NOT NULL, key VARCHAR NOT NULL, result VARCHAR NOT NULL, arrays BLOB[] NOT NULL);

-- What each name in a record concerns. kind is maintenance, label or limit; only maintenance has an aircraft.
CREATE TABLE store.subjects (
    kind VARCHAR NOT NULL,
    aircraft VARCHAR,
    name VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    is_same BOOLEAN NOT NULL  -- it names the subject itself, and not a whole around it or a piece of it
);
