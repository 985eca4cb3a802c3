-- The hours flown up to each reading of the airframe's total, since the reading before it.
CREATE OR REPLACE VIEW store.metered_hours AS
WITH given AS (
    SELECT aircraft, timestamp, max(airframe_hours) AS total FROM store.acquisitions
    WHERE airframe_hours IS NOT NULL GROUP BY ALL
),
-- A mistyped total is repeated on each acquisition of its flight, and must count as one reading.
changed AS (
    SELECT *, lag(total) OVER (PARTITION BY aircraft ORDER BY timestamp) AS before FROM given
    QUALIFY before IS DISTINCT FROM total
),
-- The median of three leaves a rising total as it is, and drops a single wrong one.
smoothed AS (
    SELECT aircraft, timestamp, total, before,
        coalesce(lag(timestamp, 2) OVER in_time, lag(timestamp) OVER in_time) AS since,
        if(count(*) OVER three = 3, median(total) OVER three, total) AS level
    FROM changed
    WINDOW in_time AS (PARTITION BY aircraft ORDER BY timestamp),
        three AS (PARTITION BY aircraft ORDER BY timestamp ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING)
),
stepped AS (
    SELECT *, level - lag(level) OVER (PARTITION BY aircraft ORDER BY timestamp) AS step,
        count(*) FILTER (total < before) OVER (PARTITION BY aircraft) AS falls, count(*) OVER (PARTITION BY aircraft) AS readings
    FROM smoothed
)
-- A step back is a changed meter. So is one longer than the time that passed, with a day's grace for dates with no time.
SELECT aircraft, timestamp, total AS airframe_hours,
    if(step BETWEEN 0 AND epoch(timestamp - since) / 3600 + 24, step, 0) AS hours
FROM stepped
-- Each flight's own length falls half of the time, and is no total.
WHERE readings > 1 AND falls <= greatest(1, readings / 4);

-- Sum hours over a span of time to get what was flown in it. Logs count where no total covers their time.
CREATE OR REPLACE VIEW flying_hours AS
WITH metered AS MATERIALIZED (FROM store.metered_hours),
spans AS (SELECT aircraft, min(timestamp) AS first, max(timestamp) AS last FROM metered GROUP BY ALL)
SELECT aircraft, timestamp, hours, airframe_hours, 'export' AS source FROM metered
UNION ALL
SELECT aircraft, timestamp, coalesce(airborne_hours, duration_s / 3600), NULL, 'log'
FROM store.current_recordings LEFT JOIN main.usage USING (aircraft, flight) LEFT JOIN spans USING (aircraft)
WHERE first IS NULL OR timestamp NOT BETWEEN first AND last;
