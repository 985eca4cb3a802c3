-- A copy of what decisions.sqlite held at the last run.
CREATE TABLE store.work_orders (alert_id INTEGER NOT NULL, work_order VARCHAR NOT NULL);
