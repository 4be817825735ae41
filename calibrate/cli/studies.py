"""The commands that fit and run a study."""

from pathlib import Path
from typing import Annotated, Any

import typer

from calibrate.cli.app import Out, app, output, remarks
from calibrate.cli.decisions import print_decisions
from calibrate.cli.terminal import (
    conclude,
    print_remarks,
    print_table,
    result_folder,
    showing_progress,
    study_and_folder,
)
from calibrate.errors import InputError

MOST_PRINTED = 15
INTERRUPTED = 130

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")]
By = Annotated[
    str | None, typer.Option(metavar="COL", help="The column of places, or a pivot's columns with * for the place.")
]


@app.command()
def run(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where a run in the folder stopped.")] = False,
    by: By = None,
    min_periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Skip places with fewer observed periods. Default: 6.")
    ] = None,
    borrow: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Give places with fewer periods priors from the others.")
    ] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A place to leave out; may have a *.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a study, sample its posterior, project its scenarios and write a report. With --by, for each place."""
    given = {"min_periods": min_periods, "borrow": borrow, "skip": skip, "scheduler": scheduler}
    options = {key: value for key, value in given.items() if value}
    if options and by is None:
        raise InputError(
            f"--{next(iter(options)).replace('_', '-')} is for a run of many places. Add --by, or drop it."
        )
    folder = result_folder(out, study, latest=resume)
    try:
        if by is None:
            _run_one(study, folder, seed=seed, resume=resume)
        else:
            _run_places(study, folder, by=by, seed=seed, resume=resume, **options)
    except KeyboardInterrupt:
        remarks.print(f"Stopped. To go on, give the same command with --resume. Its folder is {folder}")
        raise typer.Exit(INTERRUPTED) from None


def _run_one(study: str, folder: Path, **options: Any) -> None:
    from calibrate import workflow
    from calibrate.report.study_text import parameter_table

    with showing_progress() as progress:
        result = workflow.run(study, out=folder, progress=progress, **options)
    print_remarks("Note", [finding.message for finding in result.study.findings])
    print_table(parameter_table(result, result.headline_names)[["Quantity", "Median", "90% interval", "Verdict"]])
    if "R0_cycle" in result.headline_names:
        output.print("R0 is for one step of transmission; R0_cycle is from host to host.")
    if result.decisions:
        print_decisions(result.decisions)
    conclude(folder, result.warnings, result.converged)


def _run_places(study: str, folder: Path, **options: Any) -> None:
    from calibrate.places import run_places
    from calibrate.report.places_page import ranking, totals_table

    with showing_progress() as progress:
        result = run_places(study, out=folder, progress=progress, **options)
    summary, others = result.summary(), result.table[result.table["status"] != "converged"]
    if len(ranked := ranking(result.table, summary["totals"])):
        print_table(ranked.head(MOST_PRINTED))
    if totals := summary["totals"]:
        output.print(f"Expected cases are means, from {totals['start']} to {totals['next']}.")
        if totals["scenarios"]:
            output.print(f"In all places, to {totals['end']}:")
            print_table(totals_table(totals))
    rows = others.head(MOST_PRINTED).itertuples()
    print_remarks("Note", [f"{row.place} ({row.status}): {row.reason}" for row in rows])
    output.print("Places: " + ", ".join(f"{count} {status}" for status, count in summary["counts"].items() if count))
    conclude(folder, result.warnings, result.converged, "index.html")


@app.command()
def fit(study: StudyName, out: Out = None, seed: Seed = 1) -> None:
    """Find a study's maximum-likelihood estimates with lmfit, without sampling."""
    from calibrate.inference import estimation
    from calibrate.saving import save

    loaded, folder = study_and_folder(study, out, "-fit")
    with showing_progress() as progress:
        progress("Compiling and fitting", None)
        result = estimation.fit(loaded, seed=seed)
    save(result, folder)
    print_remarks("Note", [finding.message for finding in result.study.findings])
    table = result.estimates.rename_axis("Parameter").reset_index()
    table.columns = ["Parameter", "Estimate", "Standard error", "Why there is none"]
    print_table(table if result.estimates["reason"].any() else table.iloc[:, :-1])
    agreement = "" if result.warnings else f" {result.starts_agreeing} of {result.starts} starts reached this fit."
    output.print(f"Log-likelihood {result.log_likelihood:.6g}; sum of squares {result.rss:.6g}.{agreement}")
    conclude(folder, result.warnings, result.converged, page=None)
