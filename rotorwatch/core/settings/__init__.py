"""``rotorwatch.toml``: its sections, how it is read, and the file that ``init`` writes."""
