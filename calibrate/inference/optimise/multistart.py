"""Multistart optimisation: where the search for the best fit, or for the posterior's modes, sets out from.

Starts are the given values, and the most promising of many points from the priors and from every order of magnitude.
The recipe is our own; the descents are Marquardt's (1963).
"""

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.density.transforms import ParameterTransform
from calibrate.inference.optimise.levenberg_marquardt import LocalMinima, costs_at, levenberg_marquardt
from calibrate.study.priors import Fitted

CANDIDATES, CANDIDATES_FOR_A_START = 512, 32
SPREAD = 1.5
SMALLEST_SIZE, LARGEST_SIZE = 1e-8, 1e4  # tried for a value of which nothing is known
SAME_COST = 0.01
AGREEING_SHARE = 0.75
FURTHER_BATCHES = 3


def multistart(
    density: LeastSquares, penalty: Penalty, rng: np.random.Generator, hints: Array, count: int
) -> LocalMinima:
    """Descend from the hints and `count` starts, and from more if the ground is both wide and rough."""
    minima = levenberg_marquardt(density, penalty, np.vstack([hints, _starting_points(density, penalty, rng, count)]))
    rough = np.mean(minima.costs < minima.costs[0] + 10 * SAME_COST) < AGREEING_SHARE
    if rough and any(each.vague for each in density.transform.fitted):
        further = [_starting_points(density, penalty, rng, count) for _ in range(FURTHER_BATCHES)]
        fresh = np.unique(np.vstack(further), axis=0)
        return levenberg_marquardt(density, penalty, np.vstack([minima.points, fresh]))
    return minima


def _starting_points(density: LeastSquares, penalty: Penalty, rng: np.random.Generator, count: int) -> Array:
    """The study's and the model's own values, the most promising of many scattered points, and others as they come."""
    own = _own_points(density.transform)
    vague = np.array([each.vague for each in density.transform.fitted])

    def firm_penalty(points: Array) -> Array:
        """A vague prior has nearly all its mass at large values, and would rank their plateau above a near miss."""
        costs = penalty(points)
        return np.where(vague & np.isfinite(costs), 0.0, costs)

    for candidates in (min(CANDIDATES, CANDIDATES_FOR_A_START * count), 8 * CANDIDATES):
        points = np.vstack([own, _scatter(density.transform, own, candidates - len(own), rng)])
        # Otherwise luck in a nuisance parameter would rank the points, and not how near they come to the data.
        points = density.concentrated(points)
        costs = costs_at(density, firm_penalty, points)
        usable = np.flatnonzero(np.isfinite(costs))
        if len(usable):
            ranked = usable[np.argsort(costs[usable], kind="stable")]
            # Points of equal cost lie on one plateau, and would crowd out those that have somewhere to go.
            distinct = ranked[np.diff(costs[ranked], prepend=-np.inf) > SAME_COST]
            order = [*usable[usable < len(own)], *distinct[: count // 2], *np.sort(distinct), *usable]
            return points[list(dict.fromkeys(order))[:count]]
    raise density.infeasible(candidates)


def _own_points(transform: ParameterTransform) -> Array:
    values = [each.start if each.model_value is None else each.model_value for each in transform.fitted]
    points = np.vstack([transform.start, transform.unconstrain(np.array(values))])
    return points[:1] if (points[0] == points[1]).all() else points


def _scatter(transform: ParameterTransform, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Points from the priors, near the centres, and where a prior is absent or vague, of every order of magnitude."""
    rows = np.arange(count)
    around = centres[rows // 4 % len(centres)]
    jumps = SPREAD * rng.standard_normal(around.shape)
    # A size that is not known is as likely to be ten times too small as too large.
    points = around + transform.sizes(around) * np.where(transform.free, np.sinh(jumps), 1.5 * jumps)
    for index, each in enumerate(transform.fitted):
        values = np.full(count, np.nan)
        if each.proper:
            drawn = (rows % 4 > 0) | each.generated
            values[drawn] = each.quantile(rng.uniform(0.001, 0.999, drawn.sum()))
        if each.vague:
            swept = (rows % 4 > 1) & (rng.random(count) < 0.8)
            values[swept] = _of_any_size(each, int(swept.sum()), rng)
        chosen = (each.lower < values) & (values < each.upper)
        points[chosen, index] = transform.unconstrain(values[chosen, None])[:, index]
    return points


def _of_any_size(fitted: Fitted, count: int, rng: np.random.Generator) -> Array:
    far = LARGEST_SIZE * max(abs(fitted.start), 1)
    ends = fitted.quantile([0.001, 0.999]) if fitted.proper else fitted.origin + np.array([-far, far])
    sides = np.array([fitted.lower < fitted.origin, fitted.origin < fitted.upper])
    reach = rng.choice((ends - fitted.origin)[sides], count)
    least = SMALLEST_SIZE / np.maximum(np.abs(reach), 1)
    return fitted.origin + reach * least ** rng.random(count)
