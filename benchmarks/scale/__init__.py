"""Speed and memory, each beside its floor from the same run: ``python -m benchmarks.scale``."""
