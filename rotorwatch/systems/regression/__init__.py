"""Judges each channel against what the others and the flight condition predict."""
