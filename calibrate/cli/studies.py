"""The commands that fit and run a study."""

from typing import Annotated

import typer

from calibrate.cli.app import Out, app, output
from calibrate.cli.decisions import print_decisions
from calibrate.cli.terminal import NOT_CONVERGED, print_remarks, print_table, result_folder, showing_progress

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or the name of a bundled study.")]
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]


@app.command()
def run(study: StudyName, out: Out = None, seed: Seed = 1) -> None:
    """Fit a study, sample its posterior, project its scenarios and write a report."""
    from calibrate import workflow
    from calibrate.report.study_text import parameter_table

    folder = result_folder(out, study)
    with showing_progress() as progress:
        result = workflow.run(study, seed=seed, progress=progress)
        progress("Writing the report", None)
        result.save(folder)
    print_remarks("Note", [finding.message for finding in result.study.findings])
    print_table(parameter_table(result, result.headline_names)[["Quantity", "Median", "90% interval", "Verdict"]])
    if "R0_cycle" in result.headline_names:
        output.print("R0 is for one step of transmission; R0_cycle is from host to host.")
    if result.decisions:
        print_decisions(result.decisions)
    print_remarks("Warning", result.warnings)
    output.print(f"Results are in {folder}. Open {folder / 'report.html'}", soft_wrap=True)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


@app.command()
def fit(study: StudyName, out: Out = None, seed: Seed = 1) -> None:
    """Find a study's maximum-likelihood estimates with lmfit, without sampling."""
    from calibrate.files import write_summary
    from calibrate.inference import estimation

    folder = result_folder(out, study, "-fit")
    with showing_progress() as progress:
        progress("Compiling and fitting", None)
        result = estimation.fit(study, seed=seed)
    findings = [finding.message for finding in result.study.findings]
    write_summary(folder, {"study": result.study.title, "seed": seed, "findings": findings, "fit": result.summary()})
    print_remarks("Note", findings)
    table = result.estimates.rename_axis("Parameter").reset_index()
    table.columns = ["Parameter", "Estimate", "Standard error", "Why there is none"]
    print_table(table if result.estimates["reason"].any() else table.iloc[:, :-1])
    agreement = "" if result.warnings else f" {result.starts_agreeing} of {result.starts} starts reached this fit."
    output.print(f"Log-likelihood {result.log_likelihood:.6g}; sum of squares {result.rss:.6g}.{agreement}")
    print_remarks("Warning", result.warnings)
    output.print(f"Results are in {folder}", soft_wrap=True)
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)
