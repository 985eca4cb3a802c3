CREATE OR REPLACE VIEW backtests AS SELECT * EXCLUDE (digest, result) FROM store.backtests;

CREATE OR REPLACE VIEW backtest_alerts AS SELECT * EXCLUDE (position, chart) FROM store.backtest_alerts;
