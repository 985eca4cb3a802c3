-- Both follow from indicator_values, and are kept so that a night need not scan them all.
CREATE TABLE store.measured_series AS
SELECT aircraft, series_id, min(timestamp) AS first_at
FROM store.indicator_values JOIN store.acquisitions USING (acquisition_id) GROUP BY ALL;

ALTER TABLE store.acquisitions ADD COLUMN first_series_id INTEGER;
UPDATE store.acquisitions AS own SET first_series_id = held.series_id
FROM (SELECT acquisition_id, min(series_id) AS series_id FROM store.indicator_values GROUP BY ALL) AS held
WHERE own.acquisition_id = held.acquisition_id;
