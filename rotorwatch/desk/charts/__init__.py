"""The desk's interactive charts."""
