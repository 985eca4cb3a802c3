CREATE OR REPLACE VIEW takeoffs AS
SELECT
    aircraft, flight, liftoff_s, end_s, kind, outlier,
    * EXCLUDE (aircraft, flight, liftoff_s, end_s, kind, outlier, model, run_id),
    model, run_id
FROM store.takeoffs;

CREATE OR REPLACE VIEW takeoff_flights AS
SELECT * EXCLUDE (run_id), run_id FROM store.takeoff_flights;

CREATE OR REPLACE VIEW takeoff_profiles AS
SELECT * EXCLUDE (model, run_id), model, run_id FROM store.takeoff_profiles;
