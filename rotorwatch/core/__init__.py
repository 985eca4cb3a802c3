"""Errors, time, files, wording, settings, and the types that pass between layers."""
