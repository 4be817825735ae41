"""The one place that knows arviz, whose 0.23 and 1.x differ. It is imported late, since that takes seconds."""

import logging
import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
from typing import Any
from unittest import mock

import numpy as np

from calibrate.model import Array


@cache
def _arviz() -> Any:
    # 0.23 writes a note in the user's cache folder, and fails if it cannot or if two processes do at once.
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("platformdirs.user_cache_dir", return_value=scratch),
        warnings.catch_warnings(action="ignore"),
    ):
        import arviz

    logging.getLogger("arviz").setLevel(logging.ERROR)
    return arviz


def _statistic(name: str, draws: Array, **options: Any) -> Array:
    """One of arviz's diagnostics for each quantity of [chain, draw, quantity]."""
    import xarray

    dataset = xarray.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(getattr(_arviz(), name)(dataset, **options)["x"])


def convergence(chains: Array) -> tuple[Array, Array, Array]:
    """Bulk ESS, tail ESS and R-hat of [chain, draw, quantity]."""
    tails = _statistic("ess", chains, method="tail", prob=(0.05, 0.95))
    return _statistic("ess", chains, method="bulk"), tails, _statistic("rhat", chains)


def inference_data(groups: Mapping[str, Any]) -> Any:
    """xarray datasets as what the installed arviz works on: an InferenceData, or from 1.0 a DataTree."""
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))


def leave_one_out(log_likelihood: Array) -> tuple[Array, Array]:
    """The expected log predictive density and Pareto k of each row of [chain, draw, row]."""
    import xarray

    data = xarray.Dataset({"x": (("chain", "draw", "row"), log_likelihood)})
    groups = inference_data({"posterior": data.sum("row"), "log_likelihood": data})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        result = _arviz().loo(groups, pointwise=True)
    return np.asarray(result.elpd_i if hasattr(result, "elpd_i") else result.loo_i), np.asarray(result.pareto_k)
