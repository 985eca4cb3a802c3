"""One reader for every table: CSV, TSV, Parquet, xlsx and xls, as people really save them."""

from rotorwatch.readers.tables.grid import Grid, Layout, parse_identifiers
from rotorwatch.readers.tables.numbers import parse_numbers
from rotorwatch.readers.tables.read import read_table
from rotorwatch.readers.tables.times import parse_times

__all__ = ["Grid", "Layout", "parse_identifiers", "parse_numbers", "parse_times", "read_table"]
