"""Single panels. Each draws on `ax`, or on a new pyplot figure, and returns the axes. The reports are built of them."""

from collections.abc import Collection, Sequence

from matplotlib.axes import Axes

from calibrate.analysis.simulation import Simulation
from calibrate.errors import InputError, suggest
from calibrate.forecasts import Forecast
from calibrate.report import decision_figures, forecast_pages, model_figures, study_figures
from calibrate.report.style import WIDTH, dress
from calibrate.scenarios import Decisions
from calibrate.scenarios.calibration import Calibration


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(WIDTH, 3.8), layout="constrained")[1]
        dress(ax)
    return ax


def _chosen(name: str | None, valid: Collection[str], kind: str) -> str:
    if name is not None and name not in valid:
        raise InputError(f"'{name}' is not {kind}. {suggest(name, valid)}")
    return next(iter(valid)) if name is None else name


def _with_legend(axes: Axes) -> Axes:
    axes.legend(frameon=False, fontsize=9)
    return axes


def plot_fit(result: Calibration, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The model and its 90% bands against one observed series (default: the first)."""
    expectations = {each.observation.name: each for each in result.posterior.expectations}
    expectation = expectations[_chosen(series, expectations, "an observed series")]
    study_figures.draw_series(axes := _axes(ax), expectation, result.posterior.random("fit"))
    return _with_legend(axes)


def plot_posterior(result: Calibration, name: str, *, ax: Axes | None = None) -> Axes:
    """The density of a fitted or derived quantity, with its prior if it has one."""
    name = _chosen(name, list(result.posterior.draws), "a quantity of the posterior")
    study_figures.draw_density(axes := _axes(ax), result.posterior, name)
    return _with_legend(axes)


def plot_reproduction(result: Calibration, *, ax: Axes | None = None) -> Axes:
    """R0 as the parameters stood at each time of the data."""
    if (numbers := study_figures.reproduction_numbers(result.posterior)) is None:
        raise InputError(f"{result.study.name}: has no R0 to plot. Mark a flow of its model as new infection.")
    study_figures.draw_reproduction(axes := _axes(ax), result.study.clock, *numbers[:2])
    return axes


def plot_projection(result: Calibration | Decisions, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each scenario's incidence (the default), cases, chance of elimination or, failing cases, a compartment."""
    decisions = result.decisions if isinstance(result, Calibration) else result
    if decisions is None:
        raise InputError(f"{result.study.name}: nothing was projected. Its warnings say why.")
    quantity = _chosen(quantity, decision_figures.projection_titles(decisions), "a quantity that can be plotted")
    decision_figures.draw_projection(axes := _axes(ax), decisions, quantity)
    return _with_legend(axes)


def plot_forecast(forecast: Forecast, series: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The fan chart of one series (default: the first)."""
    series = _chosen(series, forecast.samples, "an observed series")
    forecast_pages.draw_fan(axes := _axes(ax), forecast, series)
    return _with_legend(axes)


def plot_trajectory(simulation: Simulation, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """The named compartments (default: all) over time."""
    valid = simulation.model.compartments
    chosen = [_chosen(name, valid, "a compartment") for name in ([names] if isinstance(names, str) else names or valid)]
    model_figures.draw_compartments(axes := _axes(ax), simulation, chosen)
    axes.set_xlabel(f"Time ({simulation.model.time_unit}s)")
    return _with_legend(axes)
