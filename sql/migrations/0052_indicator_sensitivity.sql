-- The least changes from normal that are an alert on the part that is fitted now, in the indicator's units.
CREATE TABLE store.indicator_sensitivity (
    aircraft VARCHAR NOT NULL,
    component VARCHAR NOT NULL,
    indicator VARCHAR NOT NULL,
    normal DOUBLE NOT NULL,
    smallest_change DOUBLE NOT NULL,
    operations INTEGER NOT NULL,  -- for which that must last
    sudden_change DOUBLE NOT NULL  -- which need last only for three
);
