"""The last stretch of a search, by one of lmfit's methods, and a check that it ended at an optimum.

lmfit is rescaled and run again until the cost stops falling.
"""

import warnings
from dataclasses import dataclass

import lmfit
import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.methods import LEAST_SQUARES, Method
from calibrate.inference.optimise.surface import DIFFERENCE, Surface, costs_at

FAILED_RESIDUAL = 1e8
MOST_ROUNDS = 40
NEGLIGIBLE_GAIN = 0.01  # of log-likelihood
NEGLIGIBLE_STEP = 1e-6  # in units


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. Unless `at_optimum`, the cost could still fall there."""

    point: Array
    cost: float
    at_optimum: bool
    evaluations: int = 0  # that lmfit made


def unpolished(density: LeastSquares, penalty: Penalty, point: Array, exact: bool = False) -> Optimum:
    """The point as it is, and whether it is an optimum already."""
    surface = Surface(density, penalty, exact=exact)
    gradient, curvature, _ = (each[0] for each in surface.linearised(point[None]).derivatives)
    cost = float(surface.costs(point[None])[0])
    return Optimum(point, cost, bool(np.isfinite(cost)) and _level(gradient, curvature))


def polish(density: LeastSquares, penalty: Penalty, point: Array, method: Method = LEAST_SQUARES) -> Optimum:
    surface, evaluations = Surface(density, penalty, exact=True), 0
    units = surface.units(point)
    for _ in range(MOST_ROUNDS):
        end, count = (_least_squares if method.takes_residuals else _least_cost)(density, penalty, point, units, method)
        ends, evaluations = np.vstack([point, end]), evaluations + count
        costs = costs_at(density, penalty, ends)
        point, falling = ends[costs.argmin()], costs[1] < costs[0] - NEGLIGIBLE_GAIN
        gradient, curvature, units = (each[0] for each in surface.linearised(point[None]).derivatives)
        if not falling:
            break
    at_optimum = np.isfinite(costs.min()) and not falling and _level(gradient, curvature)
    return Optimum(point, float(costs.min()), bool(at_optimum), evaluations)


def _level(gradient: Array, curvature: Array) -> bool:
    """Whether a Newton step, cut to one unit along each axis, promises nothing."""
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    pulls = np.abs(gradient @ eigenvectors)
    steps = pulls / np.maximum(eigenvalues, pulls + 1e-300)
    # With data that have no error, the solver's own error promises gains from steps that change no digit.
    return bool(0.5 * (pulls * steps)[steps > NEGLIGIBLE_STEP].sum() < 10 * NEGLIGIBLE_GAIN)


def _rescaled(start: Array, units: Array, box: Array | None = None) -> lmfit.Parameters:
    """Each coordinate is 1 at the start, and moves in its own units."""
    parameters = lmfit.Parameters()
    limits = np.outer([-np.inf, np.inf], units) if box is None else 1 + (box - start) / units
    for index, (low, high) in enumerate(limits.T):
        parameters.add(f"p{index}", 1.0, min=low, max=high)
    return parameters


def _point(parameters: lmfit.Parameters, start: Array, units: Array) -> Array:
    return start + units * (np.array([parameter.value for parameter in parameters.values()]) - 1)


def _least_cost(
    density: LeastSquares, penalty: Penalty, start: Array, units: Array, method: Method
) -> tuple[Array, int]:
    """Run lmfit on the cost itself. The best point is kept here, since at its cap lmfit gives the last."""
    lowest, best = np.inf, start

    def cost(parameters: lmfit.Parameters) -> float:
        nonlocal lowest, best
        point = _point(parameters, start, units)
        if (found := costs_at(density, penalty, point[None])[0]) < lowest:
            lowest, best = found, point
        return min(found, FAILED_RESIDUAL**2)

    minimizer = lmfit.Minimizer(cost, _rescaled(start, units, method.box), calc_covar=False)
    # scipy remarks on flat stretches, which the check of the optimum reports in its own words.
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        evaluations = minimizer.minimize(method.name, **method.options).nfev
    return best, evaluations


def _least_squares(
    density: LeastSquares, penalty: Penalty, start: Array, units: Array, method: Method
) -> tuple[Array, int]:
    """Run lmfit from one start, on residuals whose squares sum to -2 log-likelihood plus a constant."""

    surface = Surface(density, penalty, exact=True)
    # Each further cost is made a square about a floor below it. At this depth the curvature comes out as Fisher's.
    with np.errstate(all="ignore"):
        floors = np.hstack([density.terms(start[None]).normalisers, penalty(start[None])]) - 0.5

    def squared(terms: Array, penalties: Array) -> Array:
        main, normalisers = np.split(terms, 2, axis=1)
        rises = np.hstack([normalisers, penalties]) - floors
        # Far below the floor, lend each cost the others' height instead.
        spread = np.sqrt(2 * np.where((rises > 0).all(axis=1, keepdims=True), rises, rises.mean(axis=1)[:, None]))
        stacked = np.hstack([main, spread])
        return np.where(np.isfinite(stacked).all(axis=1, keepdims=True), stacked, FAILED_RESIDUAL)

    def jacobian(parameters: lmfit.Parameters) -> Array:
        """The terms are moved along their slopes, so that only the squares' own formula is differenced."""
        point = _point(parameters, start, units)[None]
        terms, slopes = (each[0] for each in surface.slopes(point, units[None]))
        above, below = (
            squared(terms + shift * slopes, penalty(point + shift * np.diag(units)))
            for shift in (DIFFERENCE, -DIFFERENCE)
        )
        failed = (above == FAILED_RESIDUAL) | (below == FAILED_RESIDUAL)
        return np.where(failed, 0, (above - below) / (2 * DIFFERENCE)).T

    def residuals(parameters: lmfit.Parameters) -> Array:
        point = _point(parameters, start, units)[None]
        return squared(np.hstack(density.terms(point)), penalty(point))[0]

    with np.errstate(all="ignore"):
        result = lmfit.Minimizer(residuals, _rescaled(start, units)).minimize(
            method.name, Dfun=jacobian, **method.options
        )
    return _point(result.params, start, units), result.nfev
