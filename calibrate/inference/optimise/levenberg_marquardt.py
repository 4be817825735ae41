"""Levenberg-Marquardt (Marquardt 1963), from many starts at once.

lmfit takes one start at a time, which leaves most of the engine's lanes idle. This finds the local minima, and lmfit
then finishes in the best of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty

MOST_ITERATIONS = 150
DIFFERENCE = 1e-4
DAMPING_TRIALS = np.array([0.03, 0.3, 3.0, 30.0])
LONGEST_STEP = 2.0  # in units
WIDENINGS, MOST_WIDENING = 4, 1e4
FAINT = 0.03  # a change in the residuals, over a whole unit, that is too small to steer by


@dataclass(frozen=True)
class LocalMinima:
    """Where descents ended, best first. A cost is a negative log density; curvatures are per unit."""

    points: Array
    costs: Array
    curvatures: Array
    units: Array


class Derivatives(NamedTuple):
    """Of the cost at each point, per `units` of each coordinate. The curvature is Fisher's information."""

    gradient: Array
    curvature: Array
    units: Array


@np.errstate(all="ignore")
def costs_at(density: LeastSquares, penalty: Penalty, points: Array) -> Array:
    costs = penalty(points).sum(axis=1) - density.log_likelihood(points)
    return np.where(np.isfinite(costs), costs, np.inf)


def _differences(density: LeastSquares, points: Array, units: Array) -> tuple[Array, Array]:
    """The gradient and expected curvature of the negative log-likelihood, per unit."""
    count, size = points.shape
    shifted = (points[:, None] + DIFFERENCE * units[:, None] * np.eye(size + 1, size, -1)).reshape(-1, size)
    residuals, normalisers = (each.reshape(count, size + 1, -1) for each in density.terms(shifted))
    by_residual, by_normaliser = (
        np.nan_to_num((each[:, 1:] - each[:, :1]) / DIFFERENCE, posinf=0, neginf=0) for each in (residuals, normalisers)
    )
    gradient = (by_residual @ residuals[:, 0, :, None])[..., 0] + by_normaliser.sum(axis=2)
    return gradient, by_residual @ by_residual.mT + by_normaliser @ by_normaliser.mT


@np.errstate(all="ignore")
def scaled_derivatives(density: LeastSquares, penalty: Penalty, points: Array) -> Derivatives:
    """By finite differences. A unit is the value's own size, whatever its bounds or prior.

    For a value too near zero to matter, the unit is widened until the data feel it.
    """
    units, widest = density.transform.sizes(points), density.transform.widest_unit
    gradient, curvature = _differences(density, points, units)
    tried, felt = units.copy(), np.sqrt(np.einsum("pii->pi", curvature))
    faint = ~density.transform.generated & (felt < FAINT)
    for _ in range(WIDENINGS):
        faint &= tried < FAINT * widest
        rows = np.flatnonzero(faint.any(axis=1))
        if not len(rows):
            break
        tried = np.where(faint, np.minimum(tried * np.minimum(1 / felt, MOST_WIDENING), widest), units)
        slope, bend = _differences(density, points[rows], tried[rows])
        now = np.zeros_like(felt)
        now[rows] = np.sqrt(np.einsum("pii->pi", bend))
        # On a plateau the response does not grow with the step, or else it leaps.
        grown = faint & (now > 0.1 * felt * tried / units) & (now < 1 / FAINT)
        units, felt = np.where(grown, tried, units), np.where(grown, now, felt)
        kept = (tried == units)[rows]
        gradient[rows] = np.where(kept, slope, gradient[rows])
        pairs = kept[:, None] & kept[..., None]
        curvature[rows] = np.where(pairs, bend, curvature[rows] * (~kept[:, None] & ~kept[..., None]))
        faint &= (felt < FAINT) & (grown | (now == 0))
    step = 100 * DIFFERENCE
    below, here, above = (penalty(points + shift * units) for shift in (-step, 0, step))
    gradient += (above - below) / (2 * step)
    curvature += np.eye(points.shape[1]) * np.maximum((above - 2 * here + below) / step**2, 0)[:, None]
    return Derivatives(np.nan_to_num(gradient, posinf=0, neginf=0), np.nan_to_num(curvature, posinf=0, neginf=0), units)


@np.errstate(all="ignore")
def diagonal_information(density: LeastSquares, penalty: Penalty, point: Array) -> Array:
    """The curvature of the cost along each coordinate, at one point."""
    found = scaled_derivatives(density, penalty, point[None])
    return np.diag(found.curvature[0]) / found.units[0] / found.units[0]


@np.errstate(all="ignore")
def levenberg_marquardt(
    density: LeastSquares,
    penalty: Penalty,
    starts: Array,
    moving: Array | None = None,
    rival: bool = True,
    iterations: int = MOST_ITERATIONS,
) -> LocalMinima:
    """`moving` marks the coordinates of each start that may change. Unless `rival`, no start is dropped as hopeless."""
    points, costs = starts.copy(), costs_at(density, penalty, starts)
    count, size = points.shape
    moving = np.ones(points.shape, dtype=bool) if moving is None else moving
    curvatures, damping, stalls = (
        np.zeros((count, size, size)),
        np.full(count, 1.0 if rival else 0.01),
        np.where(np.isfinite(costs), 0, 9),
    )
    units = np.ones(points.shape)
    for _ in range(iterations):
        active = np.flatnonzero(stalls < 3)
        if not len(active):
            break
        gradient, curvatures[active], units[active] = scaled_derivatives(density, penalty, points[active])
        free = moving[active]
        eigenvalues, eigenvectors = np.linalg.eigh(curvatures[active] * free[:, None] * free[..., None])
        trials = damping[active, None] * DAMPING_TRIALS
        # Far from the data the gradient is huge, and so must the damping be.
        added = trials * np.sqrt(1 + np.abs(gradient * free).max(axis=1, keepdims=True))
        steps = (
            -((gradient * free)[:, None] @ eigenvectors / (np.abs(eigenvalues)[:, None] + added[..., None]))
            @ eigenvectors.mT
        )
        steps *= free[:, None] / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / LONGEST_STEP, 1)
        tried = points[active, None] + np.nan_to_num(steps) * units[active, None]
        outcomes = costs_at(density, penalty, tried.reshape(-1, size)).reshape(trials.shape)
        choice = (np.arange(len(active)), outcomes.argmin(axis=1))
        gain = costs[active] - outcomes[choice]
        better = gain > 0
        points[active[better]], costs[active[better]] = tried[choice][better], outcomes[choice][better]
        damping[active] = np.clip(np.where(better, trials[choice], damping[active] * 300), 1e-9, 1e12)
        worthwhile = 3e-4 + (0.003 * (costs[active] - costs.min()) if rival else 0)
        stalls[active] = np.where(gain > worthwhile, 0, stalls[active] + 1)
    order = np.argsort(costs, kind="stable") if rival else np.arange(count)
    return LocalMinima(points[order], costs[order], curvatures[order], units[order])
