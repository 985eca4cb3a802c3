"""From the inbox to the warehouse: find, read, check and load."""
