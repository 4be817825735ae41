"""The commands that test how far a study can be trusted."""

from typing import Annotated

import typer

from calibrate.cli.app import Out, app, output
from calibrate.cli.studies import Seed, StudyName
from calibrate.cli.terminal import finish, print_table, result_folder, showing_progress
from calibrate.files import write_csv


@app.command()
def profile(study: StudyName, out: Out = None, seed: Seed = 1) -> None:
    """Profile the likelihood of each parameter, to see what the data alone fix."""
    from calibrate.inference import profiles
    from calibrate.report import trust_pages

    folder = result_folder(out, study, "-profile")
    with showing_progress() as progress:
        result = profiles.profile(study, seed=seed, progress=progress)
    print_table(trust_pages.profile_table(result))
    summary = {"seed": seed, "fit": result.fit.summary(), "profile": result.table.to_dict("index")}
    finish(folder, trust_pages.profile_page(result), summary, result.warnings)


@app.command()
def sbc(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    data_sets: Annotated[int, typer.Option(min=1, help="How many synthetic data sets to fit.")] = 200,
    truth: Annotated[str | None, typer.Option(metavar="STUDY", help="Simulate the data from another study.")] = None,
) -> None:
    """Simulation-based calibration: check on synthetic data that intervals mean what they say."""
    from calibrate.inference import recovery
    from calibrate.report import trust_pages

    folder = result_folder(out, study, "-sbc")
    with showing_progress() as progress:
        result = recovery.sbc(study, data_sets=data_sets, truth=truth, seed=seed, progress=progress)
    write_csv(folder / "ranks.csv", result.ranks)
    print_table(trust_pages.recovery_table(result))
    summary = {"seed": seed, "sbc": result.summary()}
    finish(folder, trust_pages.recovery_page(result), summary, result.warnings, result.passed)


@app.command()
def compare(
    studies: Annotated[list[str], typer.Argument(metavar="STUDY...", help="Two or more studies of the same data.")],
    out: Out = None,
    seed: Seed = 1,
    origins: Annotated[int, typer.Option(min=0, help="Origins of each back-test; 0 leaves them out.")] = 24,
) -> None:
    """Rank studies by leave-one-out and by back-test, and set their answers side by side."""
    from calibrate import comparison
    from calibrate.report import trust_pages

    folder = result_folder(out, "comparison")
    with showing_progress() as progress:
        result = comparison.compare(studies, origins=origins, seed=seed, progress=progress)
    print_table(trust_pages.ranking_table(result))
    print_table(trust_pages.answers_table(result))
    output.print(result.conclusion)
    summary = {"seed": seed, "compare": result.summary()}
    finish(folder, trust_pages.comparison_page(result), summary, result.warnings, result.converged)
