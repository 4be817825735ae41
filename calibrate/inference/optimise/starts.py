"""Where descents set out from.

First starts are the given values, and the most promising of many points from the priors and from every order of
magnitude. Hops are points near a minimum with some coordinates drawn afresh. The recipes are our own.
"""

import numpy as np
from scipy import linalg

from calibrate.arrays import Array
from calibrate.inference.optimise.levenberg_marquardt import LocalMinima
from calibrate.inference.optimise.surface import DIFFERENCE, Surface
from calibrate.study.priors import Fitted

CANDIDATES, CANDIDATES_FOR_A_START = 512, 32
SPREAD = 1.5
SMALLEST_SIZE, LARGEST_SIZE = 1e-8, 1e4  # tried for a value of which nothing is known
SAME_COST = 0.01
FEW_STEPS = 16
IDLE = 0.1  # the curvature along a coordinate that hardly matters
PLAIN_HOP, VALLEY_HOP = 2.0, 5.0  # in units, and in standard errors of at most one unit


def starting_points(surface: Surface, rng: np.random.Generator, count: int, given: bool = True) -> Array:
    """The most promising of many scattered points, and others as they come.

    With `given`, the study's and the model's own values are among them.
    """
    density, own = surface.density, _own_points(surface)
    first = own if given else own[:0]
    for candidates in (min(CANDIDATES, CANDIDATES_FOR_A_START * count), 8 * CANDIDATES):
        points = np.vstack([first, scattered(surface, own, candidates - len(first), rng)])
        # Otherwise luck in a nuisance parameter would rank the points, and not how near they come to the data.
        points = surface.inner(density.concentrated(points) if len(surface.among) == len(density.names) else points)
        # A vague prior has nearly all its mass at large values, and would rank their plateau above a near miss.
        with np.errstate(invalid="ignore"):
            costs = surface.costs(points) - surface.penalties(points)[:, surface.vague].sum(axis=1)
        usable = np.flatnonzero(np.isfinite(costs))
        if len(usable):
            ranked = usable[np.argsort(costs[usable], kind="stable")]
            # Points of equal cost lie on one plateau, and would crowd out those that have somewhere to go.
            distinct = ranked[np.diff(costs[ranked], prepend=-np.inf) > SAME_COST]
            order = [*usable[usable < len(first)], *distinct[: count // 2], *np.sort(distinct), *usable]
            return points[list(dict.fromkeys(order))[:count]]
    raise density.infeasible(candidates)


def _own_points(surface: Surface) -> Array:
    transform = surface.density.transform
    values = [each.start if each.model_value is None else each.model_value for each in transform.fitted]
    points = np.vstack([transform.start, transform.unconstrain(np.array(values))])
    return points[:1] if (points[0] == points[1])[surface.among].all() else points


def scattered(surface: Surface, centres: Array, count: int, rng: np.random.Generator) -> Array:
    """Points from the priors, near the centres, and where a prior is absent or vague, of every order of magnitude.

    They and the centres are in the density's coordinates.
    """
    transform, among, rows = surface.density.transform, surface.among, np.arange(count)
    points = centres[rows // 4 % len(centres)]
    jumps = SPREAD * rng.standard_normal((count, len(among)))
    # A size that is not known is as likely to be ten times too small as too large.
    points[:, among] += transform.sizes(points)[:, among] * np.where(transform.free[among], np.sinh(jumps), 1.5 * jumps)
    values = np.full(points.shape, np.nan)
    for index in among:
        each = transform.fitted[index]
        if each.proper:
            drawn = (rows % 4 > 0) | each.generated
            values[drawn, index] = each.quantile(rng.uniform(0.001, 0.999, drawn.sum()))
        if each.vague:
            swept = (rows % 4 > 1) & (rng.random(count) < 0.8)
            values[swept, index] = _of_any_size(each, int(swept.sum()), rng)
    points = np.where((transform.lower < values) & (values < transform.upper), transform.unconstrain(values), points)
    # A long random walk never comes near the data, and a descent does better from a calm one.
    if len(steps := among[(transform.generated & transform.free)[among]]) > FEW_STEPS:
        centre = centres[0, steps]
        points[:, steps] = centre + (points[:, steps] - centre) * FEW_STEPS / len(steps)
    return points


def _of_any_size(fitted: Fitted, count: int, rng: np.random.Generator) -> Array:
    far = LARGEST_SIZE * max(abs(fitted.start), 1)
    ends = fitted.quantile([0.001, 0.999]) if fitted.proper else fitted.origin + np.array([-far, far])
    sides = np.array([fitted.lower < fitted.origin, fitted.origin < fitted.upper])
    reach = rng.choice((ends - fitted.origin)[sides], count)
    least = SMALLEST_SIZE / np.maximum(np.abs(reach), 1)
    return fitted.origin + reach * least ** rng.random(count)


def hops(surface: Surface, minimum: LocalMinima, rng: np.random.Generator, count: int) -> Array:
    """Points from which to escape the first of `minimum`, of four kinds in turn."""
    point, curvature, units = minimum.points[0], minimum.curvatures[0], minimum.units[0]
    fresh = surface.inner(scattered(surface, surface.outer(point[None]), count, rng))
    chances, shocks = rng.random(fresh.shape), rng.standard_normal(fresh.shape)
    # Minima often differ only in which values have gone to a bound, or to where they no longer matter.
    idle = (np.diag(curvature) < IDLE) | (point <= surface.low + DIFFERENCE) | (point >= surface.high - DIFFERENCE)
    precision = curvature + np.diag(1 + 1e-12 * np.diag(curvature))
    kinds = [
        point + units * VALLEY_HOP * linalg.solve_triangular(linalg.cholesky(precision), shocks.T).T,
        np.where(chances < 0.5 * idle + 0.5 / len(point), fresh, point),
        point + units * PLAIN_HOP * shocks,
        np.where(chances < 0.25, fresh, point),
    ]
    rows = np.arange(count)
    return np.clip(np.array(kinds)[rows % len(kinds), rng.permutation(count)], surface.low, surface.high)
