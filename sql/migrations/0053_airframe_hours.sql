-- The airframe's total hours. Each value keeps what its row gave, so that they are corrected, withdrawn and
-- restored with it. An acquisition has what its newest file gives.
ALTER TABLE store.indicator_values ADD COLUMN hours DOUBLE;
ALTER TABLE store.acquisitions ADD COLUMN airframe_hours DOUBLE;
