CREATE OR REPLACE VIEW parts AS
WITH flights AS (
    SELECT aircraft, ends_at AS timestamp FROM store.operations
    UNION ALL
    SELECT aircraft, timestamp FROM store.current_recordings ANTI JOIN store.acquisitions USING (aircraft)
),
flown AS (
    SELECT number, count(*) AS operations FROM store.installations JOIN flights USING (aircraft)
    WHERE timestamp >= starts_at AND timestamp < ends_at GROUP BY number
),
timed AS (
    SELECT number, sum(if(timestamp >= starts_at AND timestamp < ends_at, hours, 0)) AS hours
    FROM store.installations JOIN main.flying_hours USING (aircraft) GROUP BY number
)
SELECT component, serial, aircraft, fitted_at, removed_at, coalesce(operations, 0) AS operations, hours
FROM store.installations LEFT JOIN flown USING (number) LEFT JOIN timed USING (number);

-- One part's, with those in another position, such as the other engine's.
CREATE OR REPLACE MACRO store.installations_of(place, written) AS TABLE
WITH RECURSIVE named AS (
    FROM store.installations WHERE store.serial_key(serial) = store.serial_key(written::VARCHAR)
),
linked AS (
    FROM named WHERE lower(component) = lower(place)
    UNION SELECT named.* FROM named JOIN linked ON named.number = linked.follows OR named.follows = linked.number
)
FROM linked;
