"""Global sensitivity of R0, when all parameters vary at once.

SALib gives the Sobol indices (Saltelli and others 2010). Partial rank correlation coefficients (PRCC) are as in Marino
and others (2008).
"""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from SALib.analyze import sobol
from SALib.sample.sobol import sample
from scipy import stats

from calibrate.analysis.r0.reproduction import Reproduction
from calibrate.analysis.system.parameters import ceiling, freed
from calibrate.arrays import Array
from calibrate.codes import Code
from calibrate.errors import InputError
from calibrate.model import Model


@runtime_checkable
class Distribution(Protocol):
    """Anything with a quantile function, such as a frozen distribution of scipy's."""

    def ppf(self, probability: float | Array, /) -> Array: ...


Spread = Sequence[float] | Distribution  # a sequence is the two ends of a uniform range
DEFAULT_SPREAD = 0.25


def default_ranges(model: Model, names: list[str]) -> dict[str, Spread]:
    ranges: dict[str, Spread] = {}
    for name in names:
        value = model.parameters[name]
        low, high = sorted((value * (1 - DEFAULT_SPREAD), value * (1 + DEFAULT_SPREAD)))
        ranges[name] = (low, min(high, max(value, ceiling(model, name))))
    return ranges


def distributions(ranges: Mapping[str, Spread]) -> dict[str, Distribution]:
    found = {}
    for name, spread in ranges.items():
        if not isinstance(spread, Distribution) and len(spread) < 2:
            raise InputError(
                f"the range of '{name}' needs both ends. Give (low, high).", Code.BAD_VALUE, about="ranges"
            )
        if not isinstance(spread, Distribution) and not -np.inf < spread[0] < spread[1] < np.inf:
            raise InputError(
                f"the range of '{name}' is {spread[0]:g} to {spread[1]:g}. Give the lower end first.",
                Code.BAD_VALUE,
                about="ranges",
            )
        found[name] = spread if isinstance(spread, Distribution) else stats.uniform(spread[0], spread[1] - spread[0])
    return found


def global_sensitivity(
    model: Model, ranges: Mapping[str, Spread], *, samples: int | None = None, time: float = 0.0, seed: int = 1
) -> pd.DataFrame:
    """First-order and total Sobol indices of R0 with the half-widths of their 95% intervals, and PRCC.

    It takes `samples` × (parameters + 2) values of R0; `samples` is best a power of two.
    """
    spreads = distributions(ranges)
    reproduction = Reproduction(freed(model, ranges), varied=ranges)
    if samples is None:
        samples = 1024 if not reproduction.floquet else 128 if reproduction.ngm.uninfected.linear else 32
        samples = min(samples, 128 if len(model.compartments) < 500 else 32) if reproduction.ngm.large else samples
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": [[0.0, 1.0]] * len(ranges)}
    shares = np.clip(sample(problem, samples, calc_second_order=False, seed=seed), 1e-9, 1 - 1e-9)
    values = {name: spread.ppf(column) for (name, spread), column in zip(spreads.items(), shares.T, strict=True)}
    numbers = reproduction.numbers(values, time)
    if not np.isfinite(numbers).all():
        raise InputError(
            f"R0 is undefined in {np.mean(~np.isfinite(numbers)):.1%} of the parameter sets drawn, "
            "so there are no Sobol or PRCC indices. Narrow the ranges.",
            Code.NO_R0,
            model.place(),
            about="ranges",
        )
    if np.ptp(numbers) <= 1e-9 * numbers.max():
        raise InputError(
            f"R0 does not depend on {', '.join(ranges)}. Give ranges for other parameters.",
            Code.NOT_APPLICABLE,
            model.place(),
            about="ranges",
        )
    indices = sobol.analyze(problem, numbers, calc_second_order=False, seed=seed)
    # Of each block of rows, only the first and last are independent draws.
    independent = np.isin(np.arange(len(numbers)) % (len(ranges) + 2), (0, len(ranges) + 1))
    columns = {
        "from": [spread.ppf(0.025) if isinstance(spread, Distribution) else spread[0] for spread in ranges.values()],
        "to": [spread.ppf(0.975) if isinstance(spread, Distribution) else spread[1] for spread in ranges.values()],
        "first_order": indices["S1"],
        "first_order_error": indices["S1_conf"],
        "total": indices["ST"],
        "total_error": indices["ST_conf"],
        "prcc": partial_rank_correlations(shares[independent], numbers[independent]),
    }
    return pd.DataFrame(columns, index=pd.Index(list(ranges), name="parameter"))


def partial_rank_correlations(inputs: Array, output: Array) -> Array:
    ranks = stats.zscore(stats.rankdata(np.column_stack([inputs, output]), axis=0))
    correlations = []
    for index in range(inputs.shape[1]):
        pair, others = ranks[:, [index, -1]], np.delete(ranks[:, :-1], index, axis=1)
        left, right = (pair - others @ np.linalg.lstsq(others, pair)[0]).T
        # An output that the other inputs explain wholly leaves nothing to correlate.
        correlations.append(np.corrcoef(left, right)[0, 1] if right.std() > 1e-9 else 0.0)
    return np.array(correlations)
