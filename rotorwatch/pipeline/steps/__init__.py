"""The steps of a night other than its analyses. Each takes the run, and gives a ``Step``."""
