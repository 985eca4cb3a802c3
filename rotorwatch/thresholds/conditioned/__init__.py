"""The conditioned method: each reading against what a healthy part reads in that flight state."""
