-- name: is_started
SELECT count(*) > 0 FROM duckdb_tables() WHERE schema_name = 'store' AND table_name = 'migrations';

-- name: applied
SELECT name FROM store.migrations;

-- name: record
INSERT INTO store.migrations VALUES ($name, $release, now());

-- name: views
SELECT digest FROM store.view_definitions;

-- name: record_views
DELETE FROM store.view_definitions;
INSERT INTO store.view_definitions VALUES ($digest);
