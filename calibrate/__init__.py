"""Fit epidemic models to surveillance data.

`run` does the main job: it fits a study, samples its posterior by MCMC and projects its scenarios. `draft_study` writes
a first study for a table of cases, and `analyse` finds the R0 and the equilibria of a model with no data.

The names that are listed here are the public API, with the arguments and attributes that their own help gives. All
else may change. The classes are there to be read and tested for; only the functions make them. Examples assume
``import calibrate``.
"""

import importlib
from typing import TYPE_CHECKING

from calibrate.codes import Code
from calibrate.errors import InputError, Location
from calibrate.notices import Notice
from calibrate.runtime.arguments import checked
from calibrate.version import __version__

if TYPE_CHECKING:
    from calibrate.analysis.equilibria.stability import Equilibrium
    from calibrate.analysis.results import Analysis
    from calibrate.analysis.simulation import Simulation
    from calibrate.datasets import load_dataset
    from calibrate.decisions.budget import Mix
    from calibrate.decisions.cost_effectiveness import CostEffectiveness
    from calibrate.decisions.decisions import Decisions
    from calibrate.decisions.required_coverage import RequiredCoverage
    from calibrate.drafting.draft import Draft, draft_study
    from calibrate.forecasts.backtesting import Backtest
    from calibrate.forecasts.forecasting import Forecast
    from calibrate.forecasts.places import PlaceForecasts
    from calibrate.inference.estimates import Fit
    from calibrate.inference.posterior.log_posterior import LogPosterior
    from calibrate.inference.posterior.sbc import SBCResult
    from calibrate.model import Model, load_model
    from calibrate.projection.extinction import Extinction
    from calibrate.projection.past_impact import PastImpact
    from calibrate.results.comparison import Comparison
    from calibrate.results.profiles import Profiles
    from calibrate.results.run import Result
    from calibrate.study import Study, load_study
    from calibrate.tables import Finding, read_series
    from calibrate.workflows.analyse import analyse
    from calibrate.workflows.backtest import backtest
    from calibrate.workflows.compare import compare
    from calibrate.workflows.export import export_model
    from calibrate.workflows.fit import fit
    from calibrate.workflows.forecast import forecast
    from calibrate.workflows.load import load
    from calibrate.workflows.log_posterior import log_posterior
    from calibrate.workflows.places.forecast import forecast_places
    from calibrate.workflows.places.results import Places
    from calibrate.workflows.places.run import run_places
    from calibrate.workflows.plots import (
        plot_fit,
        plot_forecast,
        plot_posterior,
        plot_projection,
        plot_reproduction,
        plot_trajectory,
    )
    from calibrate.workflows.profile import profile
    from calibrate.workflows.project import Projected, project
    from calibrate.workflows.run import run
    from calibrate.workflows.save import save
    from calibrate.workflows.sbc import sbc
    from calibrate.workflows.simulate import simulate

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "Analysis": "analysis.results",
    "Backtest": "forecasts.backtesting",
    "Comparison": "results.comparison",
    "CostEffectiveness": "decisions.cost_effectiveness",
    "Decisions": "decisions.decisions",
    "Draft": "drafting.draft",
    "Equilibrium": "analysis.equilibria.stability",
    "Extinction": "projection.extinction",
    "Finding": "tables",
    "Fit": "inference.estimates",
    "Forecast": "forecasts.forecasting",
    "LogPosterior": "inference.posterior.log_posterior",
    "Mix": "decisions.budget",
    "Model": "model",
    "PastImpact": "projection.past_impact",
    "PlaceForecasts": "forecasts.places",
    "Places": "workflows.places.results",
    "Profiles": "results.profiles",
    "Projected": "workflows.project",
    "RequiredCoverage": "decisions.required_coverage",
    "Result": "results.run",
    "SBCResult": "inference.posterior.sbc",
    "Simulation": "analysis.simulation",
    "Study": "study",
    "analyse": "workflows.analyse",
    "backtest": "workflows.backtest",
    "compare": "workflows.compare",
    "draft_study": "drafting.draft",
    "export_model": "workflows.export",
    "fit": "workflows.fit",
    "forecast": "workflows.forecast",
    "forecast_places": "workflows.places.forecast",
    "load": "workflows.load",
    "load_dataset": "datasets",
    "load_model": "model",
    "load_study": "study",
    "log_posterior": "workflows.log_posterior",
    "plot_fit": "workflows.plots",
    "plot_forecast": "workflows.plots",
    "plot_posterior": "workflows.plots",
    "plot_projection": "workflows.plots",
    "plot_reproduction": "workflows.plots",
    "plot_trajectory": "workflows.plots",
    "profile": "workflows.profile",
    "project": "workflows.project",
    "read_series": "tables",
    "run": "workflows.run",
    "run_places": "workflows.places.run",
    "save": "workflows.save",
    "sbc": "workflows.sbc",
    "simulate": "workflows.simulate",
}

# These have their own words for a wrong argument.
_SELF_CHECKING = {"analyse", "draft_study", "export_model", "load_model", "load_study", "read_series", "simulate"}

__all__ = [
    "Analysis",
    "Backtest",
    "Code",
    "Comparison",
    "CostEffectiveness",
    "Decisions",
    "Draft",
    "Equilibrium",
    "Extinction",
    "Finding",
    "Fit",
    "Forecast",
    "InputError",
    "Location",
    "LogPosterior",
    "Mix",
    "Model",
    "Notice",
    "PastImpact",
    "PlaceForecasts",
    "Places",
    "Profiles",
    "Projected",
    "RequiredCoverage",
    "Result",
    "SBCResult",
    "Simulation",
    "Study",
    "__version__",
    "analyse",
    "backtest",
    "compare",
    "draft_study",
    "export_model",
    "fit",
    "forecast",
    "forecast_places",
    "load",
    "load_dataset",
    "load_model",
    "load_study",
    "log_posterior",
    "plot_fit",
    "plot_forecast",
    "plot_posterior",
    "plot_projection",
    "plot_reproduction",
    "plot_trajectory",
    "profile",
    "project",
    "read_series",
    "run",
    "run_places",
    "save",
    "sbc",
    "simulate",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'calibrate' has no attribute '{name}'")
    value = getattr(importlib.import_module(f"calibrate.{_HOMES[name]}"), name)
    if not isinstance(value, type):
        value = checked(value, first=name not in _SELF_CHECKING)
        value.__module__ = __name__  # where pickle must look for it
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return list(__all__)
