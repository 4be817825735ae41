"""The one place that knows arviz, whose 0.23 and 1.x differ. It is imported late, since that takes seconds."""

import logging
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple
from unittest import mock

import numba
import numpy as np
from scipy.special import logsumexp

from calibrate.arrays import Array
from calibrate.inference.mcmc.convergence import Diagnostics

if TYPE_CHECKING:
    import arviz
    import xarray


class LeaveOneOut(NamedTuple):
    """Of each row."""

    elpd: Array
    pareto_k: Array


@cache
def _arviz() -> ModuleType:
    # 0.23 writes a note in the user's cache folder, and fails if it cannot or if two processes do at once.
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("platformdirs.user_cache_dir", return_value=scratch),
        # It would also compile a function for one of its plots at once, and not when that is first called.
        mock.patch("numba.vectorize", lambda *_, later=numba.vectorize, **options: later(**options)),
        warnings.catch_warnings(action="ignore"),
    ):
        import arviz

    logging.getLogger("arviz").setLevel(logging.ERROR)
    return arviz


def _statistic(name: str, draws: Array, **options: object) -> Array:
    """One of arviz's diagnostics for each quantity of [chain, draw, quantity]."""
    import xarray

    dataset = xarray.Dataset({"x": (("chain", "draw", "quantity"), draws)})
    # 0.23 would take longer to compile a variance than to find them all.
    uncompiled = mock.patch.object(_arviz().Numba, "numba_flag", False) if hasattr(_arviz(), "Numba") else nullcontext()
    with uncompiled, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return np.asarray(getattr(_arviz(), name)(dataset, **options)["x"])


def convergence(chains: Array) -> Diagnostics:
    """Of draws that are [chain, draw, quantity]."""
    tails = _statistic("ess", chains, method="tail", prob=(0.05, 0.95))
    return Diagnostics(_statistic("ess", chains, method="bulk"), tails, _statistic("rhat", chains))


def inference_data(groups: Mapping[str, "xarray.Dataset"]) -> "arviz.InferenceData | xarray.DataTree":
    """xarray datasets as what the installed arviz works on: an InferenceData, or from 1.0 a DataTree."""
    arviz = _arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    import xarray

    return xarray.DataTree.from_dict(dict(groups))


def leave_one_out(log_likelihood: Array, scores: Array) -> LeaveOneOut:
    """Pareto-smoothed importance sampling (PSIS-LOO; Vehtari, Gelman and Gabry 2017), on [chain, draw, row].

    It gives the log of the mean of exp(`scores`) without each row. The draws are weighed by the likelihood that they
    were sampled under, which `scores` need not be.
    """
    import xarray

    arviz, flat = _arviz(), log_likelihood.reshape(-1, log_likelihood.shape[-1])
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if arviz.__version__.startswith("0."):
            (ess,) = _statistic("ess", log_likelihood.sum(axis=2, keepdims=True), method="mean")
            weights, pareto = arviz.psislw(np.ascontiguousarray(-flat.T), min(float(ess) / len(flat), 1))
        else:
            data = xarray.Dataset({"x": (("chain", "draw", "row"), log_likelihood)})
            found = arviz.loo(inference_data({"posterior": data.sum("row"), "log_likelihood": data}), pointwise=True)
            weights, pareto = found.log_weights.transpose("row", "chain", "draw").to_numpy(), found.pareto_k
    weights = np.reshape(weights, flat.T.shape)
    elpd = logsumexp(weights + scores.reshape(flat.shape).T, axis=1) - logsumexp(weights, axis=1)
    return LeaveOneOut(elpd, np.asarray(pareto))
