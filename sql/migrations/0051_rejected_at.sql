-- The time of a subject's newest rejected reading, which outlives the version of the file that had it.
ALTER TABLE store.coverage ADD COLUMN rejected_at TIMESTAMP;
