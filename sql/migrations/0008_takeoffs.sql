-- What was found in each recording, so that it is read once. search_key stands for its samples and
-- the settings. A replay adds to these two tables, and removes nothing.
CREATE TABLE store.takeoff_searches (search_key VARCHAR NOT NULL, is_possible BOOLEAN NOT NULL);
CREATE TABLE store.takeoff_traces (
    search_key VARCHAR NOT NULL,
    liftoff_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    liftoff_rule VARCHAR NOT NULL,
    end_rule VARCHAR NOT NULL,
    liftoff_kt DOUBLE,
    trace_start_s DOUBLE NOT NULL,
    height_ft FLOAT[] NOT NULL,
    airspeed_kt FLOAT[] NOT NULL,
    ground_speed_kt FLOAT[] NOT NULL
);

CREATE TABLE store.takeoff_flights (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    takeoffs INTEGER NOT NULL,
    reason VARCHAR
);

CREATE TABLE store.takeoffs (
    run_id VARCHAR NOT NULL,
    model VARCHAR,
    type VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    timestamp TIMESTAMP,
    liftoff_s DOUBLE NOT NULL,
    end_s DOUBLE NOT NULL,
    kind VARCHAR NOT NULL,
    outlier BOOLEAN,  -- null unless status is 'scored'
    status VARCHAR NOT NULL,
    reason VARCHAR,
    liftoff_rule VARCHAR NOT NULL,
    end_rule VARCHAR NOT NULL,
    kind_source VARCHAR,
    why_unknown VARCHAR,
    profile VARCHAR,
    airspeed_z DOUBLE,
    airspeed_z_limit DOUBLE,
    altitude_z DOUBLE,
    altitude_z_limit DOUBLE,
    pause_s DOUBLE,
    pause_limit_s DOUBLE,
    gaussian_distance DOUBLE,
    gaussian_limit DOUBLE,
    outlier_sd BOOLEAN,
    outlier_mad BOOLEAN,
    outlier_clever_sd BOOLEAN,
    baseline_airspeed_z DOUBLE,
    baseline_altitude_z DOUBLE,
    baseline_outlier BOOLEAN
);

CREATE TABLE store.takeoff_profiles (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    kind VARCHAR NOT NULL,
    profile VARCHAR NOT NULL,
    is_used BOOLEAN NOT NULL,
    time_s DOUBLE NOT NULL,
    speed_kt DOUBLE NOT NULL,
    height_ft DOUBLE NOT NULL,
    speed_p05_kt DOUBLE NOT NULL,
    speed_p95_kt DOUBLE NOT NULL,
    height_p05_ft DOUBLE NOT NULL,
    height_p95_ft DOUBLE NOT NULL
);
