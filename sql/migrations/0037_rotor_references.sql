-- What the motor outputs and the vibration show.
ALTER TABLE store.rotor_assessments ADD COLUMN rotor INTEGER;
ALTER TABLE store.rotor_assessments ADD COLUMN rotor_position VARCHAR;
ALTER TABLE store.rotor_assessments ADD COLUMN extra_output DOUBLE;
ALTER TABLE store.rotor_assessments ADD COLUMN vibration_ratio DOUBLE;
ALTER TABLE store.rotor_statistics ADD COLUMN balance FLOAT;
ALTER TABLE store.rotor_statistics ADD COLUMN vibration FLOAT;

CREATE TABLE store.rotor_references (
    run_id VARCHAR NOT NULL,
    type VARCHAR NOT NULL,
    model VARCHAR NOT NULL,
    aircraft VARCHAR,  -- NULL for the type's, which serves aircraft that have none of their own
    since TIMESTAMP,
    flights INTEGER NOT NULL,
    is_labelled BOOLEAN NOT NULL,
    smallest_extra_output DOUBLE,
    smallest_vibration_ratio DOUBLE
);
