CREATE OR REPLACE VIEW indicator_sensitivity AS FROM store.indicator_sensitivity;
