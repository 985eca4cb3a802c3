"""Rotorwatch: nightly fleet health monitoring. Advisory, not certified."""

__version__ = "0.3.0"
