-- name: source_files
SELECT aircraft, flight, file_id FROM store.current_recordings;

-- name: given_components
-- Those with indicators that did not come from flight figures.
SELECT DISTINCT component FROM store.series
WHERE series_id IN (
    SELECT series_id FROM store.indicator_values
    WHERE file_id NOT IN (SELECT source_file_id FROM store.figures_published)
);

-- name: published
SELECT digest, aircraft, operation FROM store.figures_published WHERE timestamp < $until;

-- name: withdraw
DELETE FROM store.indicator_values AS stored
USING (
    SELECT source_file_id, acquisition_id
    FROM store.figures_published SEMI JOIN outdated USING (digest)
    JOIN store.acquisitions USING (aircraft, operation, timestamp)
) AS gone
WHERE stored.file_id = source_file_id AND stored.acquisition_id = gone.acquisition_id;

DELETE FROM store.state_samples AS stored
USING (FROM store.figures_published SEMI JOIN outdated USING (digest)) AS gone
WHERE stored.file_id = source_file_id AND stored.aircraft = gone.aircraft AND stored.timestamp = gone.timestamp;

DELETE FROM store.state_parameters
WHERE file_id IN (SELECT source_file_id FROM store.figures_published)
    AND file_id NOT IN (SELECT file_id FROM store.state_samples);

DELETE FROM store.figures_published WHERE digest IN (SELECT digest FROM outdated);

-- name: name_state_parameters
INSERT INTO store.state_parameters
SELECT file_id, $parameters
FROM (SELECT DISTINCT unnest($file_ids::INTEGER[]) AS file_id) ANTI JOIN store.state_parameters USING (file_id);

-- name: channel_losses
SELECT aircraft, flight, channel, share_lost, reason FROM channel_losses ORDER BY ALL;
