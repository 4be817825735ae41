"""Fit epidemic models to surveillance data. The names listed here are the public API; all else may change."""

import importlib
from typing import TYPE_CHECKING, Any

from calibrate.errors import InputError
from calibrate.version import __version__

if TYPE_CHECKING:
    from calibrate.datasets import load_dataset
    from calibrate.inference.estimation import fit
    from calibrate.model import load_model
    from calibrate.study import load_study
    from calibrate.tables import read_series
    from calibrate.workflow import run

# Imported on first use, so that the command line starts without the numerical libraries.
_HOMES = {
    "fit": "inference.estimation",
    "load_dataset": "datasets",
    "load_model": "model",
    "load_study": "study",
    "read_series": "tables",
    "run": "workflow",
}

__all__ = ["InputError", "__version__", "fit", "load_dataset", "load_model", "load_study", "read_series", "run"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'calibrate' has no attribute '{name}'")
    return getattr(importlib.import_module(f"calibrate.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
