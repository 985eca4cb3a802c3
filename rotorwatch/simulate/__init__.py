"""Seeded simulators that write real inboxes. Nothing here is evidence about real aircraft."""
