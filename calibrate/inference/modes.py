"""The peaks of the posterior, from which the sampler sets out."""

import numpy as np

from calibrate.inference.descent import slopes
from calibrate.inference.mixture import Mixture, cholesky
from calibrate.inference.problem import Problem
from calibrate.inference.ridges import follow_ridges
from calibrate.inference.search_starts import search
from calibrate.model import Array

NEGLIGIBLE_LOG_MASS = 12.0
MOST_MODES = 6
WIDEST_START = 1.5  # the largest sd of a first guess, in units
DIP = 2.0  # of the log density between two peaks, for them to be separate
RIDGES = 2
NARROW_RIDGE = 4.0  # a coordinate's variance, against what is left of it when the others are known
RIDGE_FALL = 8.0
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
LARGEST_SOLVER_EFFECT = 0.005  # on the log-likelihood


def find_modes(problem: Problem, random: np.random.Generator, hints: Array, starts: int | None = None) -> Mixture:
    """A part for each separate peak that could matter, highest first. `hints` are further points to start from."""

    penalty = problem.coordinates.penalties
    if not all(each.proper for each in problem.coordinates.fitted):
        estimate = hints[:1] if len(hints) else problem.coordinates.start[None]
        information = np.diag(slopes(problem, np.zeros_like, estimate)[1][0])
        problem.coordinates.fence_in(estimate, (information + 1e-300) ** -0.5)
    valleys = search(problem, penalty, random, hints, starts or problem.study.file.sampler.starts)
    factors, masses = _laplace(valleys.costs, valleys.curvatures, valleys.units)
    peaks: list[int] = []
    for index in np.flatnonzero(masses > masses.max() - NEGLIGIBLE_LOG_MASS):
        if len(peaks) < MOST_MODES and all(separate(problem, valleys.points[[int(index), peak]]) for peak in peaks):
            peaks.append(int(index))
    return _equal_parts(valleys.points[peaks], factors[peaks])


def _laplace(costs: Array, curvatures: Array, units: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the normal distribution that matches each point, and the log of the mass under it."""
    strengths, axes = np.linalg.eigh(curvatures)
    strengths = np.maximum(strengths, WIDEST_START**-2)
    factors = units[..., None] * cholesky(axes / strengths[:, None] @ axes.mT)
    return factors, np.log(units / np.sqrt(strengths)).sum(axis=1) - costs


def _equal_parts(means: Array, factors: Array) -> Mixture:
    return Mixture(np.full(len(means), 1 / len(means)), means, factors, np.full(len(means), 4.0 + means.shape[1] / 2))


def landmarks(problem: Problem, modes: Mixture) -> Mixture | None:
    """Parts that the sampler must keep within reach: the separate peaks, and beads strung along the main ridges.

    The far end of a ridge can be so thin that walkers would not find it, and yet hold a share of the mass that moves
    an interval. None where there is one peak and no ridge.
    """
    peak, covariance = modes.means[0], modes.factors[0] @ modes.factors[0].T
    widths = np.sqrt(np.diag(covariance))
    inflation = np.diag(np.linalg.inv(covariance / np.outer(widths, widths)))
    own = ~problem.coordinates.generated
    stepped = np.array([each for each in np.argsort(-inflation * own)[:RIDGES] if inflation[each] > NARROW_RIDGE], int)
    if not len(stepped):
        return modes if len(modes.weights) > 1 else None
    ridges = follow_ridges(
        problem,
        problem.coordinates.penalties,
        peak,
        stepped,
        ends=peak + np.outer([-1, 1], 12 * widths),
        first_strides=0.7 * widths,
        fall=RIDGE_FALL,
        aimed_change=0.8,
        iterations=4,
    )
    along = np.eye(len(peak))[ridges.stepped] * ridges.units / ridges.strides[:, None]
    factors, masses = _laplace(ridges.costs, ridges.curvatures + along[:, None] * along[..., None], ridges.units)
    kept = masses > masses.max() - RIDGE_FALL
    return modes.joined(_equal_parts(ridges.points[kept], factors[kept]), 0.7) if kept.any() else modes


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
