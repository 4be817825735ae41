"""`calibrate init`."""

import typer

from calibrate.cli import data as flags
from calibrate.cli.app import Out, app, output, pairs
from calibrate.cli.studies import By
from calibrate.cli.terminal import print_remarks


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
    from calibrate.drafting.draft import draft_study, shell_word
    from calibrate.tables import READING_OPTIONS
    from calibrate.workflows.init import write_draft

    options = {name: context.params[name] for name in READING_OPTIONS}
    draft = draft_study(
        file, time=time, value=value, where=pairs("--where", where), by=by, calendar=calendar, **options
    )
    path = write_draft(draft, file, out)
    print_remarks("Note", draft.findings)
    print_remarks("Guess", draft.guesses)
    output.print(f"Wrote {path}. Read it, then: calibrate run {shell_word(str(path))}{draft.flags}", soft_wrap=True)
