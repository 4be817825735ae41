"""Reading surveillance tables as people have them: any usual container, layout and spelling."""

from calibrate.tables.findings import Finding
from calibrate.tables.options import READING_OPTIONS
from calibrate.tables.reading import data_summary, list_places, read_series, read_table, series_frame
from calibrate.tables.table import Series, Table

__all__ = [
    "READING_OPTIONS",
    "Finding",
    "Series",
    "Table",
    "data_summary",
    "list_places",
    "read_series",
    "read_table",
    "series_frame",
]
