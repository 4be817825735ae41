"""`calibrate data`, and the reading flags that other commands share."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli.app import Out, app, pairs, remarks


def reading_flag(name: str, metavar: str, about: str) -> object:
    return typer.Option(name, metavar=metavar, help=about)


File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV or text, xlsx, xls, ods, Parquet or DHIS2 JSON.")]
Time = Annotated[str | None, reading_flag("--time", "COL[,COL]", "The time column, or its parts. Default: detected.")]
Value = Annotated[str | None, reading_flag("--value", "COL", "The column of values, if there are several.")]
Where = Annotated[list[str] | None, reading_flag("--where", "COL=TEXT", "Keep only the rows that match. Repeatable.")]
Calendar = Annotated[bool, typer.Option("--calendar/--no-calendar", help="Read time as periods, or as plain numbers.")]
Sheet = Annotated[str | None, reading_flag("--sheet", "NAME", "A workbook's sheet, by name or by number from 1.")]
DateOrder = Annotated[str | None, reading_flag("--date-order", "dmy|mdy|ymd", "How to read 03/04/2021.")]
Decimal = Annotated[str | None, reading_flag("--decimal", "point|comma", "The decimal mark: how to read 1.234.")]
Encoding = Annotated[str | None, reading_flag("--encoding", "NAME", "The text encoding, such as cp1252.")]
WeekStart = Annotated[str | None, reading_flag("--week-start", "DAY", "monday (ISO, the default), sunday or another.")]
Frequency = Annotated[str | None, reading_flag("--frequency", "UNIT", "day, week, month, quarter, half-year or year.")]
DatesMark = Annotated[str | None, reading_flag("--dates-mark", "start|end", "Which end of its period a date is.")]
Separator = Annotated[str | None, reading_flag("--separator", "CHAR", "What parts cells: a character, tab or space.")]
HeaderRow = Annotated[str | None, reading_flag("--header-row", "N[-M]", "The row or rows of column names.")]
Missing = Annotated[str | None, reading_flag("--missing", "TEXT[,TEXT]", "More marks for unobserved, such as -999.")]


@app.command()
def data(
    context: typer.Context,
    file: File,
    time: Time = None,
    value: Value = None,
    where: Where = None,
    calendar: Calendar = True,
    sheet: Sheet = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    week_start: WeekStart = None,
    frequency: Frequency = None,
    dates_mark: DatesMark = None,
    separator: Separator = None,
    header_row: HeaderRow = None,
    missing: Missing = None,
    out: Out = None,
) -> None:
    """Print a file's series as it is read, as CSV. Findings go to standard error."""
    from calibrate.tables import READING_OPTIONS
    from calibrate.workflows.data import show_series

    options = {name: context.params[name] for name in READING_OPTIONS}
    found = show_series(
        file, out, value=value, time=time, where=pairs("--where", where), calendar=calendar, options=options
    )
    for finding in found.findings:
        remarks.print(f"{finding.kind}: {finding.message}")
    sys.stdout.write(found.text)
