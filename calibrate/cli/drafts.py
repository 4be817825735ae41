"""`calibrate init`."""

from typing import Annotated, Any

import typer

from calibrate.cli import data as flags
from calibrate.cli.app import Out, app, output, pairs
from calibrate.cli.studies import By
from calibrate.cli.terminal import print_remarks, showing_progress

SETTING = (
    "cumulative",
    "disease",
    "imported",
    "model",
    "population",
    "prevalence",
    "survey_date",
    "net_use",
    "treated",
    "resistance",
)


def _share(meaning: str) -> object:
    return typer.Option(metavar="SHARE", help=meaning)


@app.command()
@flags.with_reading_flags
def init(
    context: typer.Context,
    file: flags.File,
    time: flags.Time = None,
    value: flags.Value = None,
    where: flags.Where = None,
    by: By = None,
    calendar: flags.Calendar = True,
    disease: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="falciparum, vivax, dengue, influenza, covid-19, cholera, measles or another."
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="malaria, malaria-planning, foci, seirs or outbreak.")
    ] = None,
    imported: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Imported cases, to fit apart from the local ones.")
    ] = None,
    population: Annotated[
        str | None, typer.Option(metavar="NUMBER|COLUMN", help="The people behind the series.")
    ] = None,
    prevalence: Annotated[
        float | None, _share("Children of 6 to 59 months who were positive by slide in a survey.")
    ] = None,
    survey_date: Annotated[str | None, typer.Option(metavar="YYYY-MM", help="When that survey was made.")] = None,
    net_use: Annotated[float | None, _share("People who sleep under a net now.")] = None,
    treated: Annotated[float | None, _share("Cases that get effective treatment.")] = None,
    resistance: Annotated[float | None, _share("Mosquitoes that survive a pyrethroid in the bioassay.")] = None,
    cumulative: Annotated[
        bool | None,
        typer.Option("--cumulative/--no-cumulative", help="Whether the values are a running total. Default: detected."),
    ] = None,
    out: Out = None,
    **options: str | None,
) -> None:
    """Write a commented study.toml for a file's series, ready to run, and for malaria a starter plan.toml."""
    from calibrate.drafting.draft import draft_study, shell_word
    from calibrate.workflows.init import PLAN, write_draft

    given: dict[str, Any] = {name: context.params[name] for name in (*options, *SETTING)} | {
        "where": pairs("--where", where)
    }
    with showing_progress() as progress:
        draft = draft_study(file, time=time, value=value, by=by, calendar=calendar, progress=progress, **given)
    path = write_draft(draft, file, out)
    print_remarks("Note", draft.findings)
    print_remarks("Guess", draft.guesses)
    output.print(f"Wrote {path}. Read it, then: calibrate run {shell_word(str(path))}{draft.flags}", soft_wrap=True)
    if draft.plan:
        output.print(f"{path.with_name(PLAN)} has options to try after that, with calibrate project.", soft_wrap=True)
