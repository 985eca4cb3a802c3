"""The DuckDB warehouse: one writer on a draft copy, and any number of readers on the last one."""
