"""The commands that fit and run a study."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from calibrate.codes import Code
from calibrate.errors import InputError

if TYPE_CHECKING:
    from calibrate.workflows.places.results import Places

MOST_PRINTED = 15
INTERRUPTED = 130

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local cores.")]
Skip = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A place to leave out; may have a *.")]
Nominal = Annotated[
    bool, typer.Option("--nominal", help="For a PEtab problem, also start the search from the nominal values.")
]
By = Annotated[
    str | None, typer.Option(metavar="COL", help="The column of places, or a pivot's columns with * for the place.")
]


@app.command()
def run(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from where a run in the folder stopped.")] = False,
    nominal: Nominal = False,
    by: By = None,
    min_periods: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Skip places with fewer observed periods. Default: 6.")
    ] = None,
    borrow: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Give places with fewer periods priors from the others.")
    ] = None,
    skip: Skip = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit a study, sample its posterior, project its scenarios and write a report. With --by, for each place."""
    of_places = {"--min-periods": min_periods, "--borrow": borrow, "--skip": skip, "--scheduler": scheduler}
    if by is None and (flag := next(filter(of_places.get, of_places), None)):
        raise InputError(f"{flag} is for a run of many places. Add --by, or drop it.", Code.MISSING_KEY, about="--by")
    if by is not None and nominal:
        problem = "--nominal is for a PEtab problem, which has no places. Drop it, or drop --by."
        raise InputError(problem, Code.CONFLICTING_KEYS, about="--nominal")
    folder = result_folder(out, study, latest=resume)
    try:
        if by is None:
            _run_one(study, folder, seed, resume, nominal)
        else:
            from calibrate.workflows.places.run import MIN_PERIODS, run_places

            with showing_progress() as progress:
                result = run_places(
                    study,
                    by=by,
                    out=folder,
                    seed=seed,
                    min_periods=min_periods or MIN_PERIODS,
                    borrow=borrow or 0,
                    skip=skip or (),
                    resume=resume,
                    scheduler=scheduler or None,
                    progress=progress,
                )
            _show_places(result, folder)
    except KeyboardInterrupt:
        remarks.print(f"Stopped. To go on, give the same command with --resume. Its folder is {folder}")
        raise typer.Exit(INTERRUPTED) from None


def _run_one(study: str, folder: Path, seed: int, resume: bool, nominal: bool) -> None:
    from calibrate.report.study_text import effective_sentences, parameter_table
    from calibrate.workflows.run import run

    with showing_progress() as progress:
        result = run(study, seed=seed, out=folder, resume=resume, nominal=nominal, progress=progress)
    print_remarks("Note", [each.message for each in result.study.findings if each.message not in result.warnings])
    print_table(parameter_table(result, result.headline_names)[["Quantity", "Median", "90% interval", "Verdict"]])
    if "R0_cycle" in result.headline_names:
        output.print("R0 is for one step of transmission; R0_cycle is from host to host.")
    for sentence in effective_sentences(result):
        output.print(sentence)
    if result.decisions:
        print_decisions(result.decisions)
    conclude(folder, result.warnings, result.converged)


def _show_places(result: "Places", folder: Path) -> None:
    from calibrate.report.places_page import ranking, totals_table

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
def fit(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="The method of lmfit that finishes the search, such as nelder.")
    ] = "least_squares",
    nominal: Nominal = False,
    most_starts: Annotated[
        int | None, typer.Option(metavar="N", help="The most starts to spend on confirming the best fit.")
    ] = None,
) -> None:
    """Find a study's maximum-likelihood estimates with lmfit, without sampling."""
    from calibrate.storage.folders import SAVED
    from calibrate.storage.saving import save_result
    from calibrate.workflows.fit import fit

    loaded, folder = study_and_folder(study, out, "-fit", SAVED, nominal=nominal)
    with showing_progress() as progress:
        progress("Compiling and fitting", None)
        result = fit(loaded, seed=seed, method=method, most_starts=most_starts)
    save_result(result, folder)
    print_remarks("Note", [each.message for each in result.study.findings if each.message not in result.warnings])
    table = result.estimates.rename_axis("Parameter").reset_index()
    table.columns = ["Parameter", "Estimate", "Standard error", "Why there is none"]
    print_table(table if result.estimates["reason"].any() else table.iloc[:, :-1])
    agreement = "" if result.warnings else f" {result.starts_agreeing} of {result.starts} starts reached this fit."
    output.print(f"Log-likelihood {result.log_likelihood:.6g}; sum of squares {result.rss:.6g}.{agreement}")
    conclude(folder, result.warnings, result.converged, page=None)
