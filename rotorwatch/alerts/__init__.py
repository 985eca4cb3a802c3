"""Alerts: one mechanism that turns every analysis's findings into a day's work."""
