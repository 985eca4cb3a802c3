-- What a rejected row of a table was about, as far as it could be read. Names are as the file has them, or as they were then known.
ALTER TABLE store.rejections ADD COLUMN aircraft VARCHAR;
ALTER TABLE store.rejections ADD COLUMN timestamp TIMESTAMP;
ALTER TABLE store.rejections ADD COLUMN component VARCHAR;

-- Each subject that an aircraft is expected to report, and what each analysis made of it on the last reported run.
-- analysis is null where none said anything. last_flown is the end of the aircraft's newest flight.
CREATE TABLE store.coverage (
    aircraft VARCHAR NOT NULL,
    subject VARCHAR NOT NULL,
    analysis VARCHAR,
    status VARCHAR NOT NULL,
    reason VARCHAR NOT NULL,
    last_judged TIMESTAMP,
    last_flown TIMESTAMP
);

INSERT INTO store.coverage
SELECT aircraft, subject, analysis, replace(replace(status, '_', ' '), 'learning', 'still learning'), coalesce(detail, ''),
    last_data, last_data
FROM (
    SELECT analysis, unnest(from_json(
        outcome::JSON -> 'coverage',
        '[{"aircraft": "VARCHAR", "subject": "VARCHAR", "status": "VARCHAR", "last_data": "TIMESTAMP", "detail": "VARCHAR"}]'
    ), recursive := true)
    FROM store.outcomes
);
