"""Fit epidemic models to surveillance data. The names listed here are the public API; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from calibrate.errors import InputError
from calibrate.version import __version__

if TYPE_CHECKING:
    from calibrate.analysis.complete import analyse
    from calibrate.analysis.simulation import simulate
    from calibrate.comparison import compare
    from calibrate.datasets import load_dataset
    from calibrate.forecasts import backtest, forecast
    from calibrate.inference.estimation import fit
    from calibrate.inference.profiles import profile
    from calibrate.inference.recovery import sbc
    from calibrate.model import load_model
    from calibrate.places import run_places
    from calibrate.planning import project
    from calibrate.report.plots import (
        plot_fit,
        plot_forecast,
        plot_posterior,
        plot_projection,
        plot_reproduction,
        plot_trajectory,
    )
    from calibrate.saving import save
    from calibrate.study import load_study
    from calibrate.study.drafting import draft_study
    from calibrate.tables import read_series
    from calibrate.workflow import run

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "analyse": "analysis.complete",
    "backtest": "forecasts",
    "compare": "comparison",
    "draft_study": "study.drafting",
    "forecast": "forecasts",
    "profile": "inference.profiles",
    "sbc": "inference.recovery",
    "simulate": "analysis.simulation",
    "fit": "inference.estimation",
    "load_dataset": "datasets",
    "load_model": "model",
    "load_study": "study",
    "project": "planning",
    "plot_fit": "report.plots",
    "plot_forecast": "report.plots",
    "plot_posterior": "report.plots",
    "plot_projection": "report.plots",
    "plot_reproduction": "report.plots",
    "plot_trajectory": "report.plots",
    "read_series": "tables",
    "run": "workflow",
    "run_places": "places",
    "save": "saving",
}

__all__ = [
    "InputError",
    "__version__",
    "analyse",
    "backtest",
    "compare",
    "draft_study",
    "fit",
    "forecast",
    "load_dataset",
    "load_model",
    "load_study",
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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'calibrate' has no attribute '{name}'")
    return getattr(importlib.import_module(f"calibrate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
