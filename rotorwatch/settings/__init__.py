"""The settings of a workspace, and the addresses at which it is served."""
