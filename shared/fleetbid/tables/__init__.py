"""Reads the cells of a user's CSV or XLSX file however it was saved, and says where a bad one is."""

from fleetbid.tables.options import ReadOptions
from fleetbid.tables.reader import read_table, read_tables
from fleetbid.tables.table import Table

__all__ = ["ReadOptions", "Table", "read_table", "read_tables"]
