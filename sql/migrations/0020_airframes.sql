-- What the log says of its aircraft. All are null for a recording that an earlier release read.
ALTER TABLE store.recordings ADD COLUMN aircraft_class VARCHAR;
ALTER TABLE store.recordings ADD COLUMN airframe VARCHAR;
ALTER TABLE store.recordings ADD COLUMN is_drone BOOLEAN;
ALTER TABLE store.recordings
    ADD COLUMN motors STRUCT(number INTEGER, bearing_deg DOUBLE, is_clockwise BOOLEAN)[];
ALTER TABLE store.recordings ADD COLUMN motor_low DOUBLE;
ALTER TABLE store.recordings ADD COLUMN motor_high DOUBLE;
ALTER TABLE store.recordings ADD COLUMN motor_ceiling DOUBLE;
ALTER TABLE store.recordings ADD COLUMN battery_cells INTEGER;
ALTER TABLE store.recordings ADD COLUMN battery_capacity_mah DOUBLE;
