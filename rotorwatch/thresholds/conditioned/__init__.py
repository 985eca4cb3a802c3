"""The conditioned method: each reading against what a sound part reads in that flight state."""
