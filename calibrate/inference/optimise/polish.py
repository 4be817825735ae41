"""The last stretch of a search, by lmfit's trust-region least squares, and a check that it ended at an optimum.

lmfit is rescaled and run again until the cost stops falling.
"""

import re
from dataclasses import dataclass

import lmfit
import numpy as np
from lmfit.minimizer import MinimizerResult

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import DIFFERENCE, costs_at, scaled_derivatives

FAILED_RESIDUAL = 1e8
MOST_ROUNDS = 40
NEGLIGIBLE_GAIN = 0.01  # of log-likelihood
NEGLIGIBLE_STEP = 1e-6  # in units


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. Unless `at_optimum`, the cost could still fall there."""

    point: Array
    cost: float
    units: Array
    at_optimum: bool
    lmfit: MinimizerResult


def polish(density: LeastSquares, penalty: Penalty, point: Array) -> Optimum:
    units = scaled_derivatives(density, penalty, point[None]).units[0]
    for _ in range(MOST_ROUNDS):
        end, result = _least_squares(density, penalty, point, units)
        ends = np.vstack([point, end])
        costs = costs_at(density, penalty, ends)
        point, falling = ends[costs.argmin()], costs[1] < costs[0] - NEGLIGIBLE_GAIN
        gradient, curvature, units = (each[0] for each in scaled_derivatives(density, penalty, point[None]))
        if not falling:
            break
    at_optimum = np.isfinite(costs.min()) and not falling and _level(gradient, curvature)
    return Optimum(point, float(costs.min()), units, bool(at_optimum), result)


def _level(gradient: Array, curvature: Array) -> bool:
    """Whether a Newton step, cut to one unit along each axis, promises nothing."""
    eigenvalues, eigenvectors = np.linalg.eigh(curvature)
    pulls = np.abs(gradient @ eigenvectors)
    steps = pulls / np.maximum(eigenvalues, pulls + 1e-300)
    # With data that have no error, the solver's own error promises gains from steps that change no digit.
    return bool(0.5 * (pulls * steps)[steps > NEGLIGIBLE_STEP].sum() < 10 * NEGLIGIBLE_GAIN)


def _least_squares(
    density: LeastSquares, penalty: Penalty, start: Array, units: Array
) -> tuple[Array, MinimizerResult]:
    """Run lmfit from one start, on residuals whose squares sum to -2 log-likelihood plus a constant."""

    @np.errstate(all="ignore")
    def parts(points: Array) -> tuple[Array, Array]:
        residuals, normalisers = density.terms(points)
        return residuals, np.hstack([normalisers, penalty(points)])

    # Each further cost is made a square about a floor below it. At this depth the curvature comes out as Fisher's.
    floors = parts(start[None])[1][0] - 0.5

    def residuals(points: Array) -> Array:
        main, further = parts(points)
        with np.errstate(all="ignore"):
            rises = further - floors
            # Far below the floor, lend each cost the others' height instead.
            spread = np.sqrt(2 * np.where((rises > 0).all(axis=1, keepdims=True), rises, rises.mean(axis=1)[:, None]))
        stacked = np.hstack([main, spread])
        return np.where(np.isfinite(stacked).all(axis=1, keepdims=True), stacked, FAILED_RESIDUAL)

    def as_point(parameters: lmfit.Parameters) -> Array:
        return start + units * (np.array([parameter.value for parameter in parameters.values()]) - 1)

    def jacobian(parameters: lmfit.Parameters) -> Array:
        shifts = DIFFERENCE * np.diag(units)
        above, below = np.split(residuals(as_point(parameters) + np.vstack([shifts, -shifts])), 2)
        return np.where(
            (above == FAILED_RESIDUAL) | (below == FAILED_RESIDUAL), 0, (above - below) / (2 * DIFFERENCE)
        ).T

    parameters = lmfit.Parameters()
    for index, name in enumerate(density.names):
        # lmfit refuses names such as lambda, and reads some others as its own constants.
        parameters.add(f"p{index}_{re.sub('[^A-Za-z0-9_]', '', name)}", 1.0)
    minimizer = lmfit.Minimizer(lambda parameters: residuals(as_point(parameters)[None])[0], parameters)
    with np.errstate(all="ignore"):
        result = minimizer.least_squares(jac=jacobian, max_nfev=25, ftol=1e-11, xtol=1e-10, gtol=1e-10)
    return as_point(result.params), result
