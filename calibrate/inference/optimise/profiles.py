"""Profile likelihoods, which show practical identifiability (Raue and others 2009).

One parameter is held at a series of values, and all the others are fitted again to make up for it.
"""

from typing import NamedTuple

import numpy as np

from calibrate.arrays import Array
from calibrate.inference.density.protocols import LeastSquares, Penalty
from calibrate.inference.optimise.levenberg_marquardt import diagonal_information
from calibrate.inference.optimise.ridges import follow_ridges
from calibrate.inference.optimise.surface import costs_at

FAR_ENOUGH = 4.0
REACH = 7.0  # without a prior, in unbounded coordinates: a factor of a thousand
AIMED_CHANGE = 0.35  # of the root of twice the fall, from one point to the next


def _ranges(density: LeastSquares, estimate: Array) -> Array:
    """How far each coordinate is followed down and up: over its prior, and some way from the estimate."""
    transform = density.transform
    tails = [each.quantile([0.002, 0.998]) if each.proper else [np.nan] * 2 for each in transform.fitted]
    ends = np.sort(transform.unconstrain(np.array(tails).T), axis=0)
    reach = np.where(transform.free, np.sinh(REACH) * (1 + np.abs(estimate)), REACH)
    ends = np.where(np.isnan(ends), estimate + np.outer([-1, 1], reach), ends)
    return np.array([np.minimum(ends[0], estimate - 1), np.maximum(ends[1], estimate + 1)])


class ProfilePoints(NamedTuple):
    """Each array runs over the points tried, which are in no order."""

    profiled: Array  # the coordinate that was held
    points: Array
    fall: Array  # in the log-likelihood, from the best point of all; NaN where the model failed
    fall_alone: Array  # if the other coordinates had stayed at their estimates
    partners: list[list[str]]  # those that moved most to make up for it


def profile_likelihoods(density: LeastSquares, penalty: Penalty, best: Array, at_edge: Array) -> ProfilePoints:
    """Of each coordinate that is not generated. `at_edge` marks those whose estimate presses on a bound."""
    size, own = len(best), ~density.transform.generated
    # An estimate pressed against its bound is infinitely far out, where nothing can move it.
    estimate = np.where(density.transform.both & at_edge, np.clip(best, -7, 7), best)
    precision = np.sqrt(diagonal_information(density, penalty, estimate))
    stepped = np.flatnonzero(own)
    ridges = follow_ridges(
        density,
        penalty,
        estimate,
        stepped,
        ends=_ranges(density, estimate),
        first_strides=np.minimum(0.5 / (precision + 1e-9), 0.3),
        fall=FAR_ENOUGH,
        aimed_change=AIMED_CHANGE,
    )
    profiled, points = np.append(stepped, ridges.stepped), np.vstack([*[best] * len(stepped), ridges.points])
    held = np.arange(size) == profiled[:, None]
    costs, costs_alone = (costs_at(density, penalty, each) for each in (points, np.where(held, points, estimate)))
    partners = [
        [density.names[each] for each in np.argsort(-pull)[:3] if pull[each] > max(3, 0.3 * pull.max())]
        for pull in np.abs(points - estimate) * precision * own * ~held
    ]
    fall = np.where(np.isfinite(costs), costs - costs.min(), np.nan)
    return ProfilePoints(profiled, points, fall, costs_alone - costs.min(), partners)
