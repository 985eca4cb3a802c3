"""ARINC 717 flight data, read by the frame layout in ``fleet.toml``."""
