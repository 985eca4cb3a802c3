CREATE TABLE store.system_health (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    registered_model VARCHAR,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    label VARCHAR,
    role VARCHAR,
    status VARCHAR NOT NULL,
    detail VARCHAR,
    health_index DOUBLE,
    abnormal BOOLEAN,
    severity DOUBLE,
    fused_index DOUBLE,
    CHECK ((status = 'ok') = (abnormal IS NOT NULL))
);

CREATE TABLE store.system_causes (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    registered_model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    rank INTEGER NOT NULL,
    channel VARCHAR NOT NULL,
    phase VARCHAR NOT NULL,
    share DOUBLE NOT NULL,
    difference DOUBLE NOT NULL,
    behaviour VARCHAR NOT NULL
);

CREATE TABLE store.system_metrics (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    registered_model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    rule VARCHAR NOT NULL,
    k DOUBLE NOT NULL,
    unit VARCHAR NOT NULL,
    sound INTEGER NOT NULL,
    faulty INTEGER NOT NULL,
    accuracy DOUBLE,
    precision DOUBLE,
    recall DOUBLE,
    f_score DOUBLE,
    false_alarm_rate DOUBLE
);

-- Every training on a live night, kept or not. The schedule counts from the last.
CREATE TABLE store.system_trainings (
    run_id VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    trained_at TIMESTAMP NOT NULL,
    reason VARCHAR NOT NULL,
    flights INTEGER NOT NULL,
    validation DOUBLE NOT NULL,
    earlier_validation DOUBLE,
    is_adopted BOOLEAN NOT NULL
);

-- Work that a later night need not repeat. basis names the layout or the weights that it used.
CREATE TABLE store.system_cache (
    type VARCHAR NOT NULL,
    system VARCHAR NOT NULL,
    basis VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL,
    flight VARCHAR NOT NULL,
    digest VARCHAR NOT NULL,
    status VARCHAR NOT NULL,
    detail VARCHAR,
    distances DOUBLE[],
    squared_errors DOUBLE[],
    offsets DOUBLE[],
    frozen INTEGER[]
);
