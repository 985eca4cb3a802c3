"""Runs back-tests on the warehouse: the thresholds in memory, and other analyses in steps."""
