"""Single panels. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes

from calibrate.analysis.simulation import Simulation
from calibrate.codes import Code
from calibrate.decisions.decisions import Decisions
from calibrate.errors import InputError, suggest
from calibrate.forecasts.forecasting import Forecast
from calibrate.inference.estimates import Fit
from calibrate.inference.posterior.draws import CHECKED_DRAWS, Draws
from calibrate.model.strata import stem
from calibrate.report import decision_figures, forecast_pages, model_figures, study_figures
from calibrate.report.style import WIDTH, dress
from calibrate.results.run import Result
from calibrate.workflows.project import Projected


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH, 3.8), layout="constrained")[1]
        dress(ax)
    return ax


def _chosen(name: str | None, valid: Collection[str], kind: str, argument: str) -> str:
    if name is not None and name not in valid:
        raise InputError(f"'{name}' is not {kind}. {suggest(name, valid)}", Code.UNKNOWN_NAME, about=argument)
    return next(iter(valid)) if name is None else name


def _with_legend(axes: Axes) -> Axes:
    axes.legend(frameon=False, fontsize=9)
    return axes


def _draws(result: Result | Fit | Projected, copies: int = 1) -> Draws:
    """A fit has its estimates, as so many `copies`."""
    if not isinstance(result, Fit):
        return result.posterior
    values = {name: np.full(copies, value) for name, value in result.estimates["value"].items()}
    return Draws(result.problem, values, result.seed)


def plot_fit(result: Result | Fit | Projected, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot one observed series with the fitted model and its 90% bands, as a posterior predictive check.

    Parameters
    ----------
    result : Result, Fit or Projected
        What `run`, `fit` or `project` returned. A fit has the model at its estimates, and a band only for new data.
    series : str, optional
        The name of an observed series. By default, the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> result = calibrate.run("ghana")
    >>> calibrate.plot_fit(result, "who").figure.savefig("fit.png")
    """
    draws = _draws(result, CHECKED_DRAWS)
    predictions = {each.observation.name: each for each in draws.predictions}
    prediction = predictions[_chosen(series, predictions, "an observed series", "series")]
    options = {"label": "Best fit"} if isinstance(result, Fit) else {}
    study_figures.draw_series(axes := _axes(ax), prediction, draws.rng("fit"), False, **options)
    return _with_legend(axes)


def plot_posterior(result: Result | Projected, name: str, *, ax: Axes | None = None) -> Axes:
    """Plot the posterior density of one quantity, with its prior if it has one.

    Parameters
    ----------
    result : Result or Projected
        What `run` or `project` returned. A fit has no posterior.
    name : str
        A fitted or derived quantity, or R0: any row of `result.table`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> result = calibrate.run("ghana")
    >>> axes = calibrate.plot_posterior(result, "R0")
    """
    name = _chosen(name, list(result.posterior.draws), "a quantity of the posterior", "name")
    study_figures.draw_density(axes := _axes(ax), result.posterior, name)
    return _with_legend(axes)


def plot_reproduction(result: Result | Fit | Projected, *, ax: Axes | None = None) -> Axes:
    """Plot R0 as the parameters stood at each time of the data, with its 90% band.

    Parameters
    ----------
    result : Result, Fit or Projected
        What `run`, `fit` or `project` returned. A fit has R0 at its estimates, with no band.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> result = calibrate.run("ghana")
    >>> axes = calibrate.plot_reproduction(result)
    """
    draws = _draws(result)
    if (band := study_figures.reproduction_band(draws)) is None:
        problem = "has no R0 to plot. Mark a flow of its model as new infection."
        if draws.study.followed is None:
            problem = "has no one R0 to plot. Name one of its conditions as projection.condition."
        raise InputError(problem, Code.NO_R0, draws.study.place())
    study_figures.draw_reproduction(axes := _axes(ax), result.study.clock, band.times, band.quantiles)
    return axes


def plot_projection(
    result: Result | Projected | Decisions, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the projection of each scenario, with the data.

    Parameters
    ----------
    result : Result, Projected or Decisions
        What `run` or `project` returned, or the `decisions` of a run.
    quantity : str, optional
        "incidence" (the default), "cases", "share_below_threshold" or, after stochastic simulation,
        "share_eliminated". Where nothing says what a case is, it is the name of a compartment.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> result = calibrate.run("ghana")
    >>> axes = calibrate.plot_projection(result, "cases")
    """
    decisions = result.decisions if isinstance(result, Result) else result
    if decisions is None:
        raise InputError("nothing was projected. Its warnings say why.", Code.NOT_APPLICABLE, result.study.place())
    quantity = _chosen(
        quantity, decision_figures.projection_titles(decisions), "a quantity that can be plotted", "quantity"
    )
    decision_figures.draw_projection(axes := _axes(ax), decisions, quantity)
    return _with_legend(axes)


def plot_forecast(forecast: Forecast, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the fan chart of one series.

    Parameters
    ----------
    forecast : Forecast
        What `forecast` returned.
    series : str, optional
        The name of an observed series. By default, the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> axes = calibrate.plot_forecast(calibrate.forecast("ghana", horizon=2), "who")
    """
    series = _chosen(series, forecast.samples, "an observed series", "series")
    forecast_pages.draw_fan(axes := _axes(ax), forecast, series)
    return _with_legend(axes)


def plot_trajectory(simulation: Simulation, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot compartments over time.

    Parameters
    ----------
    simulation : Simulation
        What `simulate` returned.
    names : list of str, optional
        The compartments to draw. By default, all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> axes = calibrate.plot_trajectory(calibrate.simulate("sir"), ["I", "R"])
    """
    whole = list(dict.fromkeys(map(stem, simulation.model.compartments)))
    valid = list(dict.fromkeys([*whole, *simulation.model.compartments]))
    chosen = [
        _chosen(name, valid, "a compartment", "names")
        for name in ([names] if isinstance(names, str) else names or whole)
    ]
    model_figures.draw_compartments(axes := _axes(ax), simulation, chosen)
    axes.set_xlabel(f"Time ({simulation.model.time_unit}s)")
    return _with_legend(axes)
