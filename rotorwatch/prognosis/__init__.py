"""Remaining life from a hidden semi-Markov or a learned model, and the cheapest policy."""
