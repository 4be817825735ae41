"""The commands that test how far a study can be trusted."""

from typing import Annotated

import typer

from calibrate.cli.app import Out, app, output
from calibrate.cli.studies import Scheduler, Seed, StudyName
from calibrate.cli.terminal import conclude, print_table, result_folder, showing_progress, study_and_folder
from calibrate.storage.folders import check_room


@app.command()
def profile(study: StudyName, out: Out = None, seed: Seed = 1) -> None:
    """Profile the likelihood of each parameter, to see what the data alone fix."""
    from calibrate.report import validation_pages
    from calibrate.storage.saving import save_result
    from calibrate.workflows.profile import FILES, profile

    loaded, folder = study_and_folder(study, out, "-profile", *FILES)
    with showing_progress() as progress:
        result = profile(loaded, seed=seed, progress=progress)
    save_result(result, folder)
    print_table(validation_pages.profile_table(result))
    conclude(folder, result.warnings)


@app.command()
def sbc(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    data_sets: Annotated[int, typer.Option(min=1, help="How many synthetic data sets to fit.")] = 200,
    truth: Annotated[str | None, typer.Option(metavar="STUDY", help="Simulate the data from another study.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulation-based calibration: check on synthetic data that intervals mean what they say."""
    from calibrate.report import validation_pages
    from calibrate.storage.saving import save_result
    from calibrate.workflows.sbc import FILES, sbc

    loaded, folder = study_and_folder(study, out, "-sbc", *FILES)
    with showing_progress() as progress:
        result = sbc(loaded, data_sets=data_sets, truth=truth, seed=seed, scheduler=scheduler, progress=progress)
    save_result(result, folder)
    print_table(validation_pages.sbc_table(result))
    conclude(folder, result.warnings, result.passed)


@app.command()
def compare(
    studies: Annotated[list[str], typer.Argument(metavar="STUDY...", help="Two or more studies of the same data.")],
    out: Out = None,
    seed: Seed = 1,
    origins: Annotated[int, typer.Option(min=0, help="Origins of each back-test; 0 leaves them out.")] = 24,
    scheduler: Scheduler = None,
) -> None:
    """Rank studies by leave-one-out and by back-test, and set their answers side by side."""
    from calibrate.report import validation_pages
    from calibrate.storage.saving import save_result
    from calibrate.workflows.compare import FILES, compare

    folder = result_folder(out, "comparison")
    check_room(folder, FILES)
    with showing_progress() as progress:
        result = compare(studies, origins=origins, seed=seed, scheduler=scheduler, progress=progress)
    save_result(result, folder)
    print_table(validation_pages.ranking_table(result))
    print_table(validation_pages.answers_table(result))
    output.print(result.conclusion)
    conclude(folder, result.warnings, result.converged)
