"""Back-tests: what the nights would have told the analyst, each knowing only its own past."""
