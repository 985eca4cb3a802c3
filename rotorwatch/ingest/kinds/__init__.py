"""Each folder of the inbox: how its files are read and stored."""
