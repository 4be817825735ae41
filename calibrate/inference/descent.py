"""Levenberg-Marquardt from many starts at once.

lmfit takes one start at a time, which leaves most of the engine's lanes idle. This finds the valleys; lmfit then
finishes in the best of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calibrate.errors import InputError
from calibrate.inference.problem import Problem
from calibrate.model import Array

Penalty = Callable[[Array], Array]  # a cost for each coordinate of each point

CANDIDATES = 512
STARTS = 32
MOST_ITERATIONS = 150
DIFFERENCE = 1e-4
DAMPING_TRIALS = np.array([0.03, 0.3, 3.0, 30.0])
LONGEST_STEP = 2.0


@dataclass(frozen=True)
class Valleys:
    """Where descents ended, best first. A cost is a negative log density."""

    points: Array
    costs: Array
    curvatures: Array


@np.errstate(all="ignore")
def costs_at(problem: Problem, penalty: Penalty, points: Array) -> Array:
    costs = penalty(points).sum(axis=1) - problem.log_likelihood(points)
    return np.where(np.isfinite(costs), costs, np.inf)


@np.errstate(all="ignore")
def slopes(problem: Problem, penalty: Penalty, points: Array) -> tuple[Array, Array]:
    """The gradient of the cost at each point, and its expected curvature (Fisher's information)."""
    count, size = points.shape
    shifted = points[:, None] + DIFFERENCE * np.eye(size + 1, size, -1)
    residuals, normalisers = (each.reshape(count, size + 1, -1) for each in problem.terms(shifted.reshape(-1, size)))
    by_residual, by_normaliser = (
        np.nan_to_num((each[:, 1:] - each[:, :1]) / DIFFERENCE, posinf=0, neginf=0) for each in (residuals, normalisers)
    )
    gradient = (by_residual @ residuals[:, 0, :, None])[..., 0] + by_normaliser.sum(axis=2)
    curvature = by_residual @ by_residual.mT + by_normaliser @ by_normaliser.mT
    step = 100 * DIFFERENCE
    below, here, above = (penalty(points + shift) for shift in (-step, 0, step))
    gradient += (above - below) / (2 * step)
    curvature += np.eye(size) * np.maximum((above - 2 * here + below) / step**2, 0)[:, None]
    return np.nan_to_num(gradient, posinf=0, neginf=0), np.nan_to_num(curvature, posinf=0, neginf=0)


def starting_points(problem: Problem, penalty: Penalty, random: np.random.Generator, count: int = STARTS) -> Array:
    """The study's own start, the most promising of many scattered points, and as many others taken as they come."""
    for candidates in (CANDIDATES, 8 * CANDIDATES):
        points = np.vstack([problem.coordinates.start, problem.coordinates.scatter(candidates - 1, random)])
        costs = costs_at(problem, penalty, points)
        usable = np.flatnonzero(np.isfinite(costs))
        if len(usable):
            best = usable[np.argsort(costs[usable], kind="stable")[: count // 2]]
            return points[list(dict.fromkeys([*best, *usable]))[:count]]
    raise InputError(f"{problem.study.name}: none of {candidates:,} parameter sets can give the data. {_why(problem)}")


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


def descend(
    problem: Problem,
    penalty: Penalty,
    starts: Array,
    moving: Array | None = None,
    rival: bool = True,
    iterations: int = MOST_ITERATIONS,
) -> Valleys:
    """`moving` marks the coordinates of each start that may change. Unless `rival`, no start is dropped as hopeless."""
    points, costs = starts.copy(), costs_at(problem, penalty, starts)
    count, size = points.shape
    moving = np.ones(points.shape, dtype=bool) if moving is None else moving
    curvatures, damping, stalls = (
        np.zeros((count, size, size)),
        np.full(count, 1.0 if rival else 0.01),
        np.where(np.isfinite(costs), 0, 9),
    )
    for _ in range(iterations):
        active = np.flatnonzero(stalls < 3)
        if not len(active):
            break
        gradient, curvatures[active] = slopes(problem, penalty, points[active])
        free = moving[active]
        strengths, axes = np.linalg.eigh(curvatures[active] * free[:, None] * free[..., None])
        trials = damping[active, None] * DAMPING_TRIALS
        # Far from the data the gradient is huge, and so must the damping be.
        added = trials * np.sqrt(1 + np.abs(gradient * free).max(axis=1, keepdims=True))
        steps = -((gradient * free)[:, None] @ axes / (np.abs(strengths)[:, None] + added[..., None])) @ axes.mT
        steps *= free[:, None] / np.maximum(np.abs(steps).max(axis=2, keepdims=True) / LONGEST_STEP, 1)
        tried = points[active, None] + np.nan_to_num(steps)
        outcomes = costs_at(problem, penalty, tried.reshape(-1, size)).reshape(trials.shape)
        choice = (np.arange(len(active)), outcomes.argmin(axis=1))
        gain = costs[active] - outcomes[choice]
        better = gain > 0
        points[active[better]], costs[active[better]] = tried[choice][better], outcomes[choice][better]
        damping[active] = np.clip(np.where(better, trials[choice], damping[active] * 300), 1e-9, 1e12)
        worthwhile = 3e-4 + (0.003 * (costs[active] - costs.min()) if rival else 0)
        stalls[active] = np.where(gain > worthwhile, 0, stalls[active] + 1)
    order = np.argsort(costs, kind="stable") if rival else np.arange(count)
    return Valleys(points[order], costs[order], curvatures[order])
