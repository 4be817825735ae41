"""Where the search for the best fit, or for the posterior's peaks, sets out from."""

import numpy as np

from calibrate.errors import InputError
from calibrate.inference.coordinates import Coordinates
from calibrate.inference.descent import Penalty, Valleys, costs_at, descend
from calibrate.inference.problem import Problem
from calibrate.model import Array
from calibrate.study import Fitted
from calibrate.study.observations import RESIDUAL_SD

CANDIDATES = 512
SPREAD = 1.5
SMALLEST_SIZE, LARGEST_SIZE = 1e-8, 1e4  # tried for a value of which nothing is known
SAME_COST = 0.01
AGREEING_SHARE = 0.75
FURTHER_BATCHES = 3


def search(problem: Problem, penalty: Penalty, random: np.random.Generator, hints: Array, count: int) -> Valleys:
    """Descend from the hints and `count` starts, and from more if the ground is both wide and rough."""
    valleys = descend(problem, penalty, np.vstack([hints, _starting_points(problem, penalty, random, count)]))
    rough = np.mean(valleys.costs < valleys.costs[0] + 10 * SAME_COST) < AGREEING_SHARE
    if rough and any(each.vague for each in problem.coordinates.fitted):
        further = [_starting_points(problem, penalty, random, count) for _ in range(FURTHER_BATCHES)]
        fresh = np.unique(np.vstack(further), axis=0)
        return descend(problem, penalty, np.vstack([valleys.points, fresh]))
    return valleys


def _starting_points(problem: Problem, penalty: Penalty, random: np.random.Generator, count: int) -> Array:
    """The study's and the model's own values, the most promising of many scattered points, and others as they come."""
    own = _own_points(problem.coordinates)
    vague = np.array([each.vague for each in problem.coordinates.fitted])

    def firm_penalty(points: Array) -> Array:
        """A vague prior has nearly all its mass at large values, and would rank their plateau above a near miss."""
        costs = penalty(points)
        return np.where(vague & np.isfinite(costs), 0.0, costs)

    for candidates in (CANDIDATES, 8 * CANDIDATES):
        points = np.vstack([own, _scatter(problem.coordinates, own, candidates - len(own), random)])
        points = _with_best_residual_sd(problem, points)
        costs = costs_at(problem, firm_penalty, points)
        usable = np.flatnonzero(np.isfinite(costs))
        if len(usable):
            ranked = usable[np.argsort(costs[usable], kind="stable")]
            # Points of equal cost lie on one plateau, and would crowd out those that have somewhere to go.
            distinct = ranked[np.diff(costs[ranked], prepend=-np.inf) > SAME_COST]
            order = [*usable[usable < len(own)], *distinct[: count // 2], *np.sort(distinct), *usable]
            return points[list(dict.fromkeys(order))[:count]]
    raise InputError(f"{problem.study.name}: none of {candidates:,} parameter sets can give the data. {_why(problem)}")


def _own_points(coordinates: Coordinates) -> Array:
    values = [each.start if each.model_value is None else each.model_value for each in coordinates.fitted]
    points = np.vstack([coordinates.start, coordinates.unbounded(np.array(values))])
    return points[:1] if (points[0] == points[1]).all() else points


def _scatter(coordinates: Coordinates, centres: Array, count: int, random: np.random.Generator) -> Array:
    """Points from the priors, near the centres, and where a prior is absent or vague, of every order of magnitude."""
    rows = np.arange(count)
    around = centres[rows // 4 % len(centres)]
    jumps = SPREAD * random.standard_normal(around.shape)
    # A size that is not known is as likely to be ten times too small as too large.
    points = around + coordinates.sizes(around) * np.where(coordinates.free, np.sinh(jumps), 1.5 * jumps)
    for index, each in enumerate(coordinates.fitted):
        values = np.full(count, np.nan)
        if each.proper:
            drawn = (rows % 4 > 0) | each.generated
            values[drawn] = each.quantile(random.uniform(0.001, 0.999, drawn.sum()))
        if each.vague:
            swept = (rows % 4 > 1) & (random.random(count) < 0.8)
            values[swept] = _of_any_size(each, int(swept.sum()), random)
        chosen = (each.lower < values) & (values < each.upper)
        points[chosen, index] = coordinates.unbounded(values[chosen, None])[:, index]
    return points


def _of_any_size(fitted: Fitted, count: int, random: np.random.Generator) -> Array:
    far = LARGEST_SIZE * max(abs(fitted.start), 1)
    ends = fitted.quantile([0.001, 0.999]) if fitted.proper else fitted.origin + np.array([-far, far])
    sides = np.array([fitted.lower < fitted.origin, fitted.origin < fitted.upper])
    reach = random.choice((ends - fitted.origin)[sides], count)
    least = SMALLEST_SIZE / np.maximum(np.abs(reach), 1)
    return fitted.origin + reach * least ** random.random(count)


@np.errstate(all="ignore")
def _with_best_residual_sd(problem: Problem, points: Array) -> Array:
    """Otherwise the luck of each point's sd would rank the points, rather than how near they come to the data."""
    if RESIDUAL_SD not in problem.names:
        return points
    series = [
        each for each in problem.expectations(problem.values(points)) if str(each.observation.noise) == RESIDUAL_SD
    ]
    if not series:
        return points
    errors = np.hstack([each.observation.values - each.mean for each in series])
    fitted = problem.study.fitted[RESIDUAL_SD]
    limits = fitted.quantile([0.001, 0.999]) if fitted.proper else (fitted.lower, fitted.upper)
    best = problem.coordinates.unbounded(np.clip(np.sqrt(np.mean(errors**2, axis=1, keepdims=True)), *limits))
    return np.where((np.array(problem.names) == RESIDUAL_SD) & np.isfinite(best), best, points)


def _why(problem: Problem) -> str:
    failures = problem.solves["failed"]
    expectations = problem.expectations(problem.values(problem.coordinates.start[None]))
    if problem.solves["failed"] == failures:
        for expectation in expectations:
            observation = expectation.observation
            for row in np.flatnonzero(~np.isfinite(expectation.log_likelihood()[0])):
                return (
                    f"At the starting values observe.{observation.name} expects {expectation.mean[0, row]:.4g} at "
                    f"{problem.study.clock.label(observation.time[row])}, where {observation.values[row]:g} was seen. "
                    f"Check its mean and {observation.likelihood} likelihood, the initial state and the priors."
                )
    if problem.study.file.initial != "model":
        return f"The model reaches no stable {problem.study.file.initial}. Check the priors, or remove 'initial'."
    return "The model cannot be solved: a rate is undefined or a compartment explodes. Check the rates and the priors."
