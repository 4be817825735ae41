"""`calibrate data`, and the reading flags that other commands share."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from calibrate.cli.app import Out, app, pairs, remarks

PERIOD = "day|week|month|..."
READING_FLAGS = {
    "sheet": ("NAME", "A workbook's sheet, by name or by number from 1."),
    "member": ("NAME", "The file in a zip archive, or the table in R's workspace or in JSON."),
    "header_row": ("N[-M]", "The row or rows of column names."),
    "separator": ("CHAR", "What parts cells: a character, tab or space."),
    "encoding": ("NAME", "The text encoding, such as cp1252."),
    "decimal": ("point|comma", "The decimal mark: how to read 1.234."),
    "missing": ("TEXT[,TEXT]", "More marks for unobserved, such as -999."),
    "zero": ("TEXT[,TEXT]", "What stands for zero: absent (no row), blank, or a mark such as -."),
    "date_order": ("dmy|mdy|ymd", "How to read 03/04/2021."),
    "frequency": (PERIOD, "The period that each date stands for, or mixed."),
    "dates_mark": ("start|end", "Which end of its period a date is."),
    "week_start": ("DAY", "monday (ISO, the default), sunday, another day, or january."),
    "year_starts": ("MONTH", "The first month of a fiscal year that is named after its start."),
    "year_ends": ("MONTH", "The last month of a fiscal year that is named after its end."),
    "calendar_system": ("NAME", "gregorian, ethiopian or nepali."),
    "time_zone": ("ZONE", "Where the data are from, such as +03:00, if times are in UTC."),
    "count_per": (PERIOD, "Count the rows of a line list in each such period."),
    "sum_over": ("COL[,COL]", "Add up the rows that differ in these columns, or all with: rows."),
    "sum_per": (PERIOD, "Add up shorter periods into these."),
    "least_complete": ("SHARE", "A sum that is less complete than this is unobserved. Default: 0.9."),
}


def flag(name: str, metavar: str, about: str) -> object:
    return typer.Option(name, metavar=metavar, help=about)


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes `**options` a flag for each reading option."""
    signature = inspect.signature(command)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    for name, (metavar, about) in READING_FLAGS.items():
        option = typer.Option(metavar=metavar, help=about)
        command.__annotations__[name] = kind = Annotated[str | None, option]
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind))
    command.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    return command


File = Annotated[Path, typer.Argument(metavar="FILE", help="Text, a workbook, JSON, Parquet, Stata, SPSS, R or zip.")]
Time = Annotated[str | None, flag("--time", "COL[,COL]", "The time column, or its parts. Default: detected.")]
Value = Annotated[str | None, flag("--value", "COL", "The column of values, if there are several.")]
Where = Annotated[list[str] | None, flag("--where", "COL=TEXT", "Keep only the rows that match. Repeatable.")]
Calendar = Annotated[bool, typer.Option("--calendar/--no-calendar", help="Read time as periods, or as plain numbers.")]


@app.command()
@with_reading_flags
def data(
    file: File,
    time: Time = None,
    value: Value = None,
    where: Where = None,
    calendar: Calendar = True,
    out: Out = None,
    **options: str | None,
) -> None:
    """Print a file's series as it is read, as CSV. Findings go to standard error."""
    from calibrate.workflows.data import show_series

    found = show_series(
        file, out, value=value, time=time, where=pairs("--where", where), calendar=calendar, options=options
    )
    for finding in found.findings:
        remarks.print(f"{finding.kind}: {finding.message}")
    sys.stdout.write(found.text)
