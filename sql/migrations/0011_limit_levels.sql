-- amber or red: a mandatory limit, which alerts at once.
ALTER TABLE store.limits ADD COLUMN level VARCHAR;
