"""R0 and the growth rate of a large model, from sparse F and V, by Noda's (1971) iteration.

Both are Perron roots. For any positive x, the ratios of A x to x bound such a root from both sides, and inverse
iteration at the upper bound closes in on it. No inverse or next-generation matrix is ever formed.
"""

from collections.abc import Callable

import numpy as np

from calibrate.arrays import Array
from calibrate.model.graph import leading_to
from calibrate.sparse import SparseMatrices

MOST_STEPS = 200
CLOSE = 1e-12


def _root(
    gains: SparseMatrices, losses: SparseMatrices, apply: Callable[[Array], Array], x: Array, size: Array
) -> Array:
    """The largest λ with gains x = λ losses x. `apply` multiplies by losses⁻¹ gains, and `size` is λ's scale."""
    upper, going = np.full(len(x), np.inf), np.isfinite(x).all(axis=1)
    for _ in range(MOST_STEPS):
        ratios = np.where(x > 1e-250, apply(x) / x, np.nan)
        highest, lowest = np.fmax.reduce(ratios, axis=1), np.fmin.reduce(ratios, axis=1)
        close = CLOSE * np.maximum(np.abs(highest), size)
        # Parts that do not meet have roots of their own, and then only the upper bound closes in.
        settled = ~(np.minimum(upper - highest, highest - lowest) > close)
        upper, going = np.where(going, np.minimum(upper, highest), upper), going & ~settled
        if not going.any():
            break
        system = losses[going].scaled((upper + 100 * close)[going]) - gains[going]
        found = np.abs(system.solver(pivoting=False)(losses[going].times(x[going])))
        x[going] = found / found.max(axis=1, keepdims=True)
    return np.where(going | np.isinf(upper), np.nan, upper)


@np.errstate(all="ignore")
def sparse_radii(new: SparseMatrices, transfer: SparseMatrices) -> Array:
    """Infinite where infections never end, and NaN where transmission is negative."""
    count = max(len(new), len(transfer))
    new, transfer = new.repeated(count), transfer.repeated(count)
    senseless = np.isnan(np.hstack([new.values, transfer.values])).any(axis=1)
    senseless |= (new.values < -1e-9 * np.abs(new.values).max(axis=1, keepdims=True, initial=0)).any(axis=1)
    # A stage that leads to no new infection may last for ever.
    matters = leading_to(transfer.pattern().T, new.pattern().sum(axis=0) > 0)
    if not matters.any():
        return np.where(senseless, np.nan, 0.0)
    new, transfer = new.among(matters), transfer.among(matters)
    solve = transfer.solver(pivoting=False)
    stays = solve(np.ones((count, new.size)))
    endless = ~(stays > 0).all(axis=1)

    def apply(x: Array) -> Array:
        return solve(new.times(x))

    # With one kind of contact, or a host and a vector, this is the answer already.
    first = apply(apply(np.where((endless | senseless)[:, None], np.nan, stays)))
    second = apply(first)
    x = second + first * np.sqrt(apply(second).sum(axis=1) / first.sum(axis=1))[:, None]
    radii = _root(new, transfer, apply, x / x.max(axis=1, keepdims=True), np.zeros(count))
    return np.select([senseless, endless, ~second.any(axis=1)], [np.nan, np.inf, 0.0], radii)


@np.errstate(all="ignore")
def sparse_growth(rates: SparseMatrices) -> Array:
    """The largest real part of an eigenvalue of F - V."""
    fastest = np.abs(rates.diagonal()).max(axis=1)
    return _root(rates, rates.identity().repeated(len(rates)), rates.times, np.ones((len(rates), rates.size)), fastest)
