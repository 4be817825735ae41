"""`calibrate init`."""

import os
from pathlib import Path

import typer

from calibrate.cli import data as flags
from calibrate.cli.app import Out, app, output, pairs
from calibrate.cli.studies import By
from calibrate.cli.terminal import print_remarks
from calibrate.errors import InputError
from calibrate.files import SUMMARY, json_bytes, writing
from calibrate.folders import write_files, write_results


@app.command()
def init(
    context: typer.Context,
    file: flags.File,
    time: flags.Time = None,
    value: flags.Value = None,
    where: flags.Where = None,
    by: By = None,
    calendar: flags.Calendar = True,
    sheet: flags.Sheet = None,
    date_order: flags.DateOrder = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    week_start: flags.WeekStart = None,
    frequency: flags.Frequency = None,
    dates_mark: flags.DatesMark = None,
    separator: flags.Separator = None,
    header_row: flags.HeaderRow = None,
    missing: flags.Missing = None,
    out: Out = None,
) -> None:
    """Write a commented study.toml for a file's series, ready to run."""
    from calibrate.study.drafting import draft_study, quoted
    from calibrate.tables import READING_OPTIONS

    options = {name: context.params[name] for name in READING_OPTIONS}
    draft = draft_study(
        file, time=time, value=value, where=pairs("--where", where), by=by, calendar=calendar, **options
    )
    path = (out or Path()) / "study.toml"
    with writing(path):
        written = path.is_file() and path.read_bytes() == draft.text.encode()
    if os.path.lexists(path) and not written:
        raise InputError(f"{path}: already exists, and may hold your edits. Move it, or choose a folder with --out.")
    files = {} if written else {path.name: draft.text.encode()}
    if out is None:
        write_files(path.parent, files)
    else:
        write_results(out, files | {SUMMARY: json_bytes({"data": draft.summary, "guesses": draft.guesses})}, [file])
    print_remarks("Note", draft.findings)
    print_remarks("Guess", draft.guesses)
    output.print(f"Wrote {path}. Read it, then: calibrate run {quoted(str(path))}{draft.flags}", soft_wrap=True)
