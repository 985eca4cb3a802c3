"""Readers: bytes on disk to arrays and frames."""
