"""The calls that read a table."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from calibrate.errors import InputError
from calibrate.tables.containers import file_content, frame_grid, read_grid
from calibrate.tables.detection import find_timeline
from calibrate.tables.header import is_data, is_note
from calibrate.tables.options import Option, Options, checked_options
from calibrate.tables.selection import select_rows
from calibrate.tables.sheet import Sheet, lay_out
from calibrate.tables.table import RepeatedPeriodError, Series, Table
from calibrate.tables.words import TOTAL, folded

Source: TypeAlias = str | Path | pd.DataFrame | Sheet


# Keyed by content, so that a file which has changed is never served from memory.
@lru_cache(maxsize=2)
def parsed_sheet(source: str, content: bytes, options: Options) -> Sheet:
    return lay_out(read_grid(source, content, options), options.header_row)


def load_sheet(source: Source, options: Options) -> Sheet:
    if isinstance(source, Sheet):
        return source
    if isinstance(source, pd.DataFrame):
        return lay_out(frame_grid("the data frame", source), options.header_row)
    return parsed_sheet(str(source), file_content(Path(source)), options)


def read_table(
    source: Source,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    **options: Option,
) -> Table:
    """Read the rows of a file or frame that match `where`, one for each period.

    `time` names the time column or columns, which are otherwise detected. With `calendar=False` they are plain
    numbers. `options` are the `READING_OPTIONS`; the `InputError` for an ambiguous file names the one it needs.
    """
    settled = checked_options(options)
    sheet = load_sheet(source, settled)

    def table(exactly: bool) -> Table:
        rows, findings = select_rows(sheet, where or {}, exactly)
        timeline = find_timeline(sheet, rows, time, calendar, settled)
        return Table(sheet, timeline, settled, {sheet.column(name) for name in where or {}}, findings)

    try:
        return table(exactly=False)
    except RepeatedPeriodError:
        # 'North' and 'NORTH' are one place, unless each has its own row for a period.
        return table(exactly=True)


def read_series(source: Source, *, value: str | None = None, **options: Any) -> pd.DataFrame:
    """One series as a frame of `start`, `end` and `value`, with `low` and `high` if its cells have intervals.

    Takes the options of `read_table`. The findings are in `.attrs["findings"]`.
    """
    table = read_table(source, **options)
    return series_frame(table, table.series(value))


def series_frame(table: Table, series: Series) -> pd.DataFrame:
    """A series of a table in the form that `read_series` returns."""
    frame = pd.DataFrame({"start": table.start, "end": table.end, "value": series.values})
    if not np.isnan(series.low).all():
        frame = frame.assign(low=series.low, high=series.high)
    frame.attrs["findings"] = (*table.findings, *series.findings)
    return frame


def data_summary(table: Table, series: Series) -> dict[str, Any]:
    """The `data` block of `summary.json`."""
    observed = ~np.isnan(series.values)
    if not observed.any():
        raise InputError(
            f"{table.source}: '{series.name}' has no values in the selected rows. Choose another column or place."
        )
    first, last = map(str if table.frequency else float, table.start[observed][[0, -1]])
    return {
        "first": first,
        "last": last,
        "count": int(observed.sum()),
        "total": float(series.values[observed].sum()),
        "column": series.name,
        "frequency": table.frequency,
        "findings": [vars(finding).copy() for finding in (*table.findings, *series.findings)],
    }


def list_places(
    source: Source,
    by: str,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    **options: Option,
) -> list[str]:
    """The distinct spellings in column `by` among the rows that match `where`, in file order.

    Takes the options of `read_table`. Headings, notes and a total without periods of its own are not places.
    """
    sheet = load_sheet(source, checked_options(options))
    rows, _ = select_rows(sheet, where or {})
    column = sheet.column(by)
    others = np.arange(len(sheet.names)) != column
    places = []
    seen = {""}
    for row, name in zip(rows, sheet.cells[rows, column], strict=True):
        cells = sheet.cells[row]
        if name not in seen and any(map(is_data, cells[others])) and not is_note(cells):
            seen.add(name)
            if not TOTAL.fullmatch(folded(name)) or np.count_nonzero(sheet.cells[rows, column] == name) > 1:
                places.append(name)
    return places
