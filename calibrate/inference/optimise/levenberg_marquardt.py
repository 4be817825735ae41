"""Levenberg-Marquardt (Marquardt 1963), from many starts at once, and projected onto any box.

lmfit takes one start at a time, which leaves most of the engine's lanes idle. This finds the local minima, and lmfit
then finishes in the best of them. A descent that proves slow also corrects each step for the bend of its valley.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.surface import Surface, scaled_derivatives

MOST_ITERATIONS = 150
PLAIN_ITERATIONS = 6  # before steps are corrected
DAMPING_TRIALS = np.array([0.03, 0.3, 3.0, 30.0])
LONGEST_STEP = 3.0  # in units
SMALL_GAIN = 3e-4
# The share of its lag behind the best that a descent must make up in a step, and that once most others are there.
CATCHING_UP, CATCHING_UP_LATE = 0.001, 0.05
NEAR_COST, NEAR_POINT = 1.0, 0.5  # the second in units
STALLS = 4
FULL_SIZE = 40  # coordinates, beyond which a search must economise
LARGEST_STACKED = 50  # coordinates, beyond which a loop over Cholesky factors is quicker
MOST_ENTRIES = 2**20  # of the curvatures of the points that step together


@dataclass(frozen=True)
class LocalMinima:
    """Where descents ended, on their surface. A cost is a negative log density; curvatures are per unit."""

    points: Array
    costs: Array
    curvatures: Array
    units: Array

    def __getitem__(self, chosen: Array | slice) -> Self:
        return type(self)(self.points[chosen], self.costs[chosen], self.curvatures[chosen], self.units[chosen])

    def joined(self, *others: Self) -> Self:
        """All of them, best first."""
        fields = [(each.points, each.costs, each.curvatures, each.units) for each in (self, *others)]
        return type(self)(*map(np.concatenate, zip(*fields, strict=True))).ranked()

    def ranked(self) -> Self:
        return self[np.argsort(self.costs, kind="stable")]


class _Step(NamedTuple):
    """The best of each point's trials, and the derivatives where it set out."""

    points: Array
    costs: Array
    damping: Array
    promised: Array  # the gain that the least damped trial was expected to make
    curvatures: Array
    units: Array


@np.errstate(all="ignore")
def diagonal_information(density: LeastSquares, penalty: Penalty, point: Array) -> Array:
    """The curvature of the cost along each coordinate, at one point."""
    found = scaled_derivatives(density, penalty, point[None])
    return np.diag(found.curvature[0]) / found.units[0] / found.units[0]


def _solver(curvatures: Array, added: Array) -> Callable[[Array], Array]:
    """Solves for [point, trial, coordinate], with each trial's damping `added` to the diagonal."""
    matrices = np.repeat(curvatures[:, None], added.shape[1], axis=1)
    diagonals = np.einsum("ptii->pti", matrices)
    diagonals += added[..., None] + 1e-13 * diagonals  # which rounding cannot make singular
    if (size := curvatures.shape[1]) <= LARGEST_STACKED:
        return lambda pulls: np.linalg.solve(matrices, pulls[..., None])[..., 0]
    factors = [lapack.dpotrf(each.T, overwrite_a=True, clean=False)[0] for each in matrices.reshape(-1, size, size)]

    def solve(pulls: Array) -> Array:
        pairs = zip(factors, pulls.reshape(-1, size), strict=True)
        return np.reshape([lapack.dpotrs(*pair)[0] for pair in pairs], pulls.shape)

    return solve


def _step(surface: Surface, points: Array, moving: Array, damping: Array, corrected: bool) -> _Step:
    count, size = points.shape
    terms, slopes, (gradient, curvatures, units) = surface.linearised(points)
    free = moving & ~surface.pressed(points, gradient)
    gradient, trials = gradient * free, damping[:, None] * DAMPING_TRIALS
    # Far from the data the gradient is huge, and so must the damping be.
    added = trials * np.sqrt(1 + np.abs(gradient).max(axis=1, keepdims=True))
    solver = _solver(curvatures * free[:, None] * free[..., None], added)

    def solved(pulls: Array) -> Array:
        return np.nan_to_num(-solver(np.broadcast_to(pulls, (*trials.shape, size))), posinf=0, neginf=0)

    def attempt(steps: Array) -> tuple[Array, Array, Array]:
        steps = steps / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / LONGEST_STEP, 1)
        tried = np.clip(points[:, None] + steps * units[:, None], surface.low, surface.high)
        costs, found = surface.evaluated(tried.reshape(-1, size))
        return tried, costs.reshape(count, -1), found.reshape(*trials.shape, -1)

    steps = solved(gradient[:, None])
    promised = -(steps[:, 0] * gradient).sum(axis=1)
    tried, costs, found = attempt(steps)
    if corrected:
        taken = (tried - points[:, None]) / units[:, None]
        bends = np.nan_to_num(found - terms[:, None] - taken @ slopes, posinf=0, neginf=0)
        again, lower, _ = attempt(taken + solved(bends @ slopes.mT * free[:, None]))
        tried, costs = np.where((lower < costs)[..., None], again, tried), np.minimum(lower, costs)
    best = np.arange(count), costs.argmin(axis=1)
    return _Step(tried[best], costs[best], trials[best], promised, curvatures, units)


@np.errstate(all="ignore")
def levenberg_marquardt(
    surface: Surface,
    starts: Array,
    moving: Array | None = None,
    rival: float | None = np.inf,
    iterations: int = MOST_ITERATIONS,
) -> LocalMinima:
    """In the order of the `starts`. `moving` marks the coordinates of each that may change.

    A descent is dropped if it gains too slowly on the best of the others, or on a `rival` cost that is known already.
    With None, each is taken to be near its own minimum, and is followed there.
    """
    points, costs = starts.copy(), surface.costs(starts)
    count, size = points.shape
    moving = np.ones(points.shape, dtype=bool) if moving is None else moving
    curvatures, units = np.zeros((count, size, size)), np.ones(points.shape)
    damping, stalls = np.full(count, 0.01 if rival is None else 1.0), np.where(np.isfinite(costs), 0, STALLS)
    ends, together = np.arange(count), max(MOST_ENTRIES // size**2, 1)
    for iteration in range(iterations):
        going = np.flatnonzero(stalls < STALLS)
        if not len(going):
            break
        for active in np.split(going, range(together, len(going), together)):
            step = _step(surface, points[active], moving[active], damping[active], iteration >= PLAIN_ITERATIONS)
            curvatures[active], units[active], gain = step.curvatures, step.units, costs[active] - step.costs
            better = gain > 0
            points[active[better]], costs[active[better]] = step.points[better], step.costs[better]
            arrived = (step.promised < SMALL_GAIN) & (damping[active] < 0.1)
            damping[active] = np.clip(np.where(better, step.damping, damping[active] * 300), 1e-9, 1e12)
            worthwhile = SMALL_GAIN + (0 if rival is None else _catching_up(costs[ends], rival, size)[active])
            stalls[active] = np.where(gain > worthwhile, 0, stalls[active] + 1 + STALLS * arrived)
        if rival is not None:
            first = int(costs.argmin())
            joining = _in_bowl(LocalMinima(points, costs, curvatures, units), first) & (stalls < STALLS)
            stalls[joining], ends[joining[ends]] = STALLS, first
    return LocalMinima(points, costs, curvatures, units)[ends]


def _catching_up(costs: Array, rival: float, size: int) -> Array:
    """The gain that keeps each descent going. There is less patience where steps are dear."""
    lags, share = costs - min(costs.min(), rival), CATCHING_UP * max(size / FULL_SIZE, 1)
    return lags * (CATCHING_UP_LATE if np.mean(lags < NEAR_COST) > 0.6 else min(share, CATCHING_UP_LATE))


def _in_bowl(found: LocalMinima, first: int) -> Array:
    """Which descents are so near the first, by its own curvature too, that they would only retrace its steps."""
    gaps = (found.points - found.points[first]) / found.units[first]
    near = (found.costs < found.costs[first] + NEAR_COST) & (np.abs(gaps).max(axis=1) < NEAR_POINT)
    near &= (gaps @ found.curvatures[first] * gaps).sum(axis=1) < 2 * NEAR_COST
    near[first] = False
    return near
