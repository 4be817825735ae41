"""The calls that read a table."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.storage.files import Document
from calibrate.tables import line_lists
from calibrate.tables.cells.header import is_data, is_note
from calibrate.tables.cells.selection import select_rows, without_totals
from calibrate.tables.cells.sheet import Sheet, lay_out
from calibrate.tables.cells.words import TOTAL, folded
from calibrate.tables.formats.containers import file_content, read_grid
from calibrate.tables.formats.frames import frame_grid
from calibrate.tables.options import Option, Options, checked_options
from calibrate.tables.table import Series, Table
from calibrate.tables.time.detection import find_timeline, with_stated_time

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
    return parsed_sheet(str(source), file_content(Path(source)), options.of_file())


def read_table(
    source: Source,
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    replicates: Option = None,
    **options: Option,
) -> Table:
    """Read the rows of a file or frame that match `where`, one for each period.

    `time` names the time column or columns, which are otherwise detected. With `calendar=False` they are plain
    numbers. With `replicates`, a period may have several rows, and each is kept. `options` are the `READING_OPTIONS`;
    the `InputError` for an ambiguous file names the one it needs.
    """
    settled = checked_options(options)
    if replicates and (settled.gathers or "absent" in settled.zeros):
        raise InputError(
            'keeps each row as it is, so rows cannot also be counted, added up or filled in with zero = "absent".',
            Code.CONFLICTING_KEYS,
            "replicates",
        )
    sheet = with_stated_time(load_sheet(source, settled), time)
    filtered = {sheet.column(name) for name in where or {}}

    def table(exactly: bool) -> Table:
        rows, findings = select_rows(sheet, where or {}, exactly)
        rows, on_totals = without_totals(sheet, rows, settled)
        timeline = find_timeline(sheet, rows, time, calendar, settled)
        return Table(sheet, timeline, settled, filtered, findings + on_totals, bool(replicates))

    try:
        try:
            return table(exactly=False)
        except InputError as error:
            if error.code is not Code.REPEATED_PERIOD:
                raise
        # 'North' and 'NORTH' are one place, unless each has its own row for a period.
        return table(exactly=True)
    except InputError as error:
        of_rows = error.code in (Code.REPEATED_PERIOD, Code.BAD_PERIOD) or error.about.key in ("frequency", "time")
        if settled.gathers or not (of_rows and line_lists.is_line_list(sheet, filtered)):
            raise
        # Its other advice is for tables of counts.
        fault = error.problem if error.about.key == "time" else f"{error.problem.partition('. ')[0]}."
        problem = f"{fault} {line_lists.ADVICE}"
        raise InputError(problem, error.code, about=error.about).along(error.trail) from None


def read_series(
    source: Source,
    *,
    value: str | None = None,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, str] | None = None,
    calendar: bool = True,
    **options: Option,
) -> pd.DataFrame:
    """Read one series from a surveillance table, as `calibrate data` does.

    Parameters
    ----------
    source : str, Path or pandas.DataFrame
        A text table, a workbook, JSON, a Parquet, Stata, SPSS or R file, an archive that holds one, or a frame.
    value : str, optional
        The column of values, if there are several.
    time : str or list of str, optional
        The time column, or the columns that hold its parts, such as year and month. By default it is detected.
    where : dict, optional
        Keeps only the rows in which each named column has the given text.
    calendar : bool, default True
        With False, times are plain numbers and not dates or periods.
    **options
        The reading options. These settle what a file leaves open: `sheet`, `member`, `header_row`, `separator`,
        `encoding`, `decimal`, `missing`, `zero`, `date_order`, `frequency`, `dates_mark`, `week_start`, `year_starts`,
        `year_ends`, `calendar_system` and `time_zone`. An ambiguous file is refused with a message that names the
        option and its choices. These count or add up rows: `count_per`, `sum_over`, `sum_per` and `least_complete`.

    Returns
    -------
    pandas.DataFrame
        A row for each period, with its `start`, its `end` (the day after its last) and its `value`, which is NaN where
        nothing was observed. Cells with intervals add `low` and `high`, and sums add `complete`, the share of each
        that is there. `attrs["findings"]` has each `Finding`.

    Raises
    ------
    InputError
        If the table cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> series = calibrate.read_series(calibrate.load_dataset("ghana-who"), time="year", value="incidence")
    >>> list(series.columns)
    ['start', 'end', 'value']
    """
    table = read_table(source, time=time, where=where, calendar=calendar, **options)
    return series_frame(table, table.series(value))


def series_frame(table: Table, series: Series) -> pd.DataFrame:
    """A series of a table in the form that `read_series` returns."""
    frame = pd.DataFrame({"start": table.start, "end": table.end, "value": series.values})
    if not np.isnan(series.low).all():
        frame = frame.assign(low=series.low, high=series.high)
    if series.complete is not None:
        frame = frame.assign(complete=series.complete.round(4))
    frame.attrs["findings"] = (*table.findings, *series.findings)
    return frame


def data_summary(table: Table, series: Series) -> Document:
    """The `data` block of `summary.json`."""
    observed = ~np.isnan(series.values)
    if not observed.any():
        raise InputError(
            f"'{series.name}' has no values in the selected rows. Choose another column or place.",
            Code.TOO_LITTLE_DATA,
            Location(table.source),
        )
    first, last = map(str if table.frequency else float, table.start[observed][[0, -1]])
    return {
        "first": first,
        "last": last,
        "count": int(observed.sum()),
        "total": float(series.values[observed].sum()),
        "column": series.name,
        "frequency": table.frequency,
        "findings": [finding.summary() for finding in (*table.findings, *series.findings)],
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
