-- name: values
SELECT (SELECT count(*) FROM store.indicator_values) - (SELECT count(*) FROM store.indicator_overlaps);

-- name: newest
SELECT aircraft, max(timestamp)::VARCHAR FROM store.acquisitions WHERE timestamp < $until GROUP BY ALL ORDER BY ALL;
