"""Arrays of draws: their types, and the ways in which every part thins, batches and summarises them."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Values = Mapping[str, float | Array]  # by name: one number for all parameter sets, or one for each
Quantiles = dict[str, float]  # what `describe` gives

BATCH = 2048  # parameter sets solved together, which bounds the memory that a long series takes
QUANTILES = {"q025": 0.025, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q975": 0.975}


def spread(total: int, count: int) -> Array:
    """At most `count` of `total` rows, evenly spaced."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def describe(draws: Array, whole: bool = False) -> Quantiles:
    """Mean, sd and quantiles of the draws that have a value. With `whole`, each quantile is one of the draws."""
    draws = draws[~np.isnan(draws)]
    if not len(draws):
        return dict.fromkeys(["mean", "sd", *QUANTILES], np.nan)
    method: Literal["linear", "inverted_cdf"] = "linear" if np.isfinite(draws).all() and not whole else "inverted_cdf"
    with np.errstate(all="ignore"):
        quantiles = np.quantile(draws, list(QUANTILES.values()), method=method)
        return {
            "mean": draws.mean(),
            "sd": draws.std(ddof=len(draws) > 1),
            **dict(zip(QUANTILES, quantiles, strict=True)),
        }


def batches(values: Mapping[str, Array], size: int = BATCH) -> list[dict[str, Array]]:
    count = len(next(iter(values.values())))
    return [{name: each[first : first + size] for name, each in values.items()} for first in range(0, count, size)]


def runs(marked: Array) -> Array:
    """The first and last position of each run of true values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) - [0, 1]
