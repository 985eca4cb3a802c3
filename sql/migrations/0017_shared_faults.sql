-- The gearbox, assembly or aircraft that a fault was recorded on, where that is not the component.
ALTER TABLE store.threshold_faults ADD COLUMN recorded_on VARCHAR;
