-- aeroplane or drone, where the log says or shows so.
ALTER TABLE store.takeoff_traces ADD COLUMN flown_by VARCHAR;
