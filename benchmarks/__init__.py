"""Speed, memory and detection benchmarks. Run one with ``python -m benchmarks.NAME``."""
