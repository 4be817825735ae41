"""The peaks of the posterior, from which the sampler sets out."""

import numpy as np

from calibrate.inference.descent import STARTS, descend, slopes, starting_points
from calibrate.inference.mixture import Mixture, cholesky
from calibrate.inference.problem import Problem
from calibrate.model import Array

NEGLIGIBLE_LOG_MASS = 12.0
MOST_MODES = 6
WIDEST_START = 1.5  # the largest sd of a first guess, in unbounded coordinates
DIP = 2.0  # of the log density between two peaks, for them to be separate
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
LARGEST_SOLVER_EFFECT = 0.005  # on the log-likelihood


def find_modes(problem: Problem, random: np.random.Generator, hints: Array, starts: int = STARTS) -> Mixture:
    """A part for each separate peak that could matter, highest first. `hints` are further points to start from."""

    def penalty(points: Array) -> Array:
        return -problem.coordinates.log_priors(points)

    if not all(each.proper for each in problem.coordinates.fitted):
        estimate = hints[:1] if len(hints) else problem.coordinates.start[None]
        information = np.diag(slopes(problem, np.zeros_like, estimate)[1][0])
        problem.coordinates.fence_in(estimate, (information + 1e-300) ** -0.5)
    valleys = descend(problem, penalty, np.vstack([hints, starting_points(problem, penalty, random, starts)]))
    strengths, axes = np.linalg.eigh(valleys.curvatures)
    strengths = np.maximum(strengths, WIDEST_START**-2)
    masses = -valleys.costs - 0.5 * np.log(strengths).sum(axis=1)
    peaks: list[int] = []
    for index in np.flatnonzero(masses > masses.max() - NEGLIGIBLE_LOG_MASS):
        if len(peaks) < MOST_MODES and all(separate(problem, valleys.points[[int(index), peak]]) for peak in peaks):
            peaks.append(int(index))
    factors = cholesky(axes[peaks] / strengths[peaks, None] @ axes[peaks].mT)
    return Mixture(np.full(len(peaks), 1 / len(peaks)), valleys.points[peaks], factors, np.full(len(peaks), 5.0))


def separate(problem: Problem, pair: Array) -> bool:
    levels = problem.log_posterior(np.linspace(pair[0], pair[1], 16))
    return bool(levels.min() < levels[[0, -1]].min() - DIP)


def sufficient_tolerance(problem: Problem, modes: Mixture, random: np.random.Generator) -> float:
    """The loosest tolerance of the solver whose error the likelihood cannot feel. Precise data need a tight one."""
    points = modes.means[0] + 0.5 * modes.shocks(np.zeros(32, dtype=int), random)
    exact = problem.log_likelihood(points, TOLERANCES[-1] / 10)
    near = np.isfinite(exact) & (exact >= np.median(exact))
    for tolerance in TOLERANCES:
        if (
            near.any()
            and np.abs(problem.log_likelihood(points[near], tolerance) - exact[near]).max() < LARGEST_SOLVER_EFFECT
        ):
            break
    return tolerance
