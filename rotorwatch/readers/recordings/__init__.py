"""Reads flight recorder files."""
