"""Reading surveillance tables as people have them: any usual container, layout and spelling."""

from calibrate.tables.cells.sheet import Sheet
from calibrate.tables.findings import Finding
from calibrate.tables.options import READING_OPTIONS, checked_options
from calibrate.tables.reading import data_summary, list_places, load_sheet, read_series, read_table, series_frame
from calibrate.tables.table import Series, Table

__all__ = [
    "READING_OPTIONS",
    "Finding",
    "Series",
    "Sheet",
    "Table",
    "checked_options",
    "data_summary",
    "list_places",
    "load_sheet",
    "read_series",
    "read_table",
    "series_frame",
]
