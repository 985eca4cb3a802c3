"""The words for where an alert stands. They are apart so that listing alerts imports little."""

LIVE_STATES = ("open", "acknowledged", "watching")
"""On the list. Off it, the state is closed, cleared, maintained, moved, withdrawn or merged."""

# An alert's condition: what the readings and the maintenance say.
SHOWING = "showing"
STILL_THERE = "still there after work"
GONE_QUIET = "gone quiet"
AWAITING_DATA = "awaiting data"
GONE_AFTER_WORK = "gone after work"
ACCEPTED = "accepted"
MOVED = "moved"
WITHDRAWN = "withdrawn"
MERGED = "merged"

ASK_FOR_OUTCOME = "Close it with what was found"
"""How the advice begins once work has ended an alert."""
