-- A reader lays a temporary table of this name over it, with what was recorded since the last run.
CREATE OR REPLACE VIEW desk_maintenance AS FROM store.desk_maintenance;

-- A reader lays a temporary table of this name over it, with the numbers given since the last run.
CREATE OR REPLACE VIEW work_orders AS FROM store.work_orders;
