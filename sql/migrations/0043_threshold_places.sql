-- Three names in each of millions of rows would add a quarter to the time that storing them takes.
CREATE TABLE store.threshold_places (
    place_id INTEGER NOT NULL,  -- from 0, with no gap
    type VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    aircraft VARCHAR NOT NULL
);
INSERT INTO store.threshold_places
SELECT row_number() OVER (ORDER BY type, component, aircraft) - 1, *
FROM (SELECT DISTINCT type, component, aircraft FROM store.threshold_operations);

CREATE TABLE store.threshold_verdicts (
    place_id INTEGER NOT NULL,
    operation VARCHAR NOT NULL,
    timestamp TIMESTAMP NOT NULL,
    weight DOUBLE NOT NULL,
    is_newest BOOLEAN NOT NULL,  -- the smoothing kernel still waits for later operations
    peaks DOUBLE[] NOT NULL,  -- by threshold_series.position, as are the other lists
    -- The rest is the conditioned method's, whose threshold moves with every operation.
    means DOUBLE[],  -- NULL where they are the peaks
    expected DOUBLE[] NOT NULL,
    thresholds DOUBLE[] NOT NULL,
    severities DOUBLE[] NOT NULL,
    is_learning BOOLEAN[] NOT NULL,
    is_unfamiliar BOOLEAN NOT NULL,
    is_stateless BOOLEAN NOT NULL,
    health DOUBLE
);
INSERT INTO store.threshold_verdicts BY NAME
SELECT * EXCLUDE (type, component, aircraft)
FROM store.threshold_operations JOIN store.threshold_places USING (type, component, aircraft);

DROP TABLE store.threshold_operations;
