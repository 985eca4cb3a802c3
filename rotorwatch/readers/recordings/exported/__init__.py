"""The recorders that write CSV."""
