"""The Great Expectations checks of each input file."""
