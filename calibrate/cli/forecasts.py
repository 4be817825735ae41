"""The commands that forecast, and score past forecasts."""

from typing import Annotated

import typer

from calibrate.cli.app import Out, app
from calibrate.cli.studies import Scheduler, Seed, StudyName
from calibrate.cli.terminal import conclude, print_table, showing_progress, study_and_folder

Horizon = Annotated[int, typer.Option(min=1, help="How many periods ahead.")]
Origins = Annotated[int, typer.Option(min=1, help="How many of the latest origins to forecast from.")]


@app.command()
def forecast(study: StudyName, out: Out = None, seed: Seed = 1, horizon: Horizon = 3) -> None:
    """Forecast the next periods: quantiles in the hubverse layout, and a fan chart."""
    from calibrate.report import forecast_pages
    from calibrate.storage.saving import save_result
    from calibrate.workflows.forecast import FILES, forecast

    loaded, folder = study_and_folder(study, out, "-forecast", *FILES)
    with showing_progress() as progress:
        result = forecast(loaded, horizon=horizon, seed=seed, progress=progress)
    save_result(result, folder)
    print_table(forecast_pages.forecast_table(result))
    conclude(folder, result.warnings, result.converged)


@app.command()
def backtest(
    study: StudyName,
    out: Out = None,
    seed: Seed = 1,
    origins: Origins = 24,
    horizon: Horizon = 3,
    series: Annotated[str | None, typer.Option(metavar="NAME", help="The series to score. Default: the first.")] = None,
    scheduler: Scheduler = None,
) -> None:
    """Refit at past origins, and score the forecasts against what was then reported."""
    from calibrate.report import forecast_pages
    from calibrate.storage.saving import save_result
    from calibrate.workflows.backtest import FILES, backtest

    loaded, folder = study_and_folder(study, out, "-backtest", *FILES)
    with showing_progress() as progress:
        result = backtest(
            loaded, origins=origins, horizon=horizon, series=series, seed=seed, scheduler=scheduler, progress=progress
        )
    save_result(result, folder)
    print_table(forecast_pages.score_table(result))
    conclude(folder, result.warnings, result.converged)
