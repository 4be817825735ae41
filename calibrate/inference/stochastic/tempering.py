"""Finds the posterior of a noisy likelihood, and the number of particles that it needs there.

A cloud of points moves from the priors to the posterior by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra
2006). The ODE plays no part, as its mode can be far from this one. Particles are added as the data come to count.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from calibrate.arrays import Array
from calibrate.inference.density.stochastic import StochasticProblem
from calibrate.inference.density.transforms import NonCentred, ParameterTransform
from calibrate.inference.mcmc.mixture import Mixture, cholesky, fit_mixture
from calibrate.runtime.progress import Progress

AIMED_SD = 1.1  # of the log-likelihood, near which a chain costs least (Doucet and others 2015)
TOLERABLE_SD = 1.6  # of the tempered one, on the way
DEGENERATE_SD = 3.0  # beyond it, a chain stays wherever its filter was lucky
FEWEST_PARTICLES, MOST_CHOSEN = 16, 5000
LEAST_POINTS, POINTS_PER_QUANTITY = 256, 16
SEARCHES = 12  # clouds that are drawn to find points that can give the data
MOST_STAGES, MOST_MOVES = 100, 10
KEPT_SHARE, MOVED_SHARE = 0.5, 0.6  # of the points, at each stage
UNSTATED_WIDTH = 2.0  # in the log or logit, of where a quantity with no prior may be


class Cloud(NamedTuple):
    problem: StochasticProblem  # with its particles chosen
    points: Array
    arrived: bool  # at the posterior

    @property
    def centred(self) -> "Cloud":
        """In the coordinates of a fit, where a quantity whose prior names others is itself and not its score."""
        transform = ParameterTransform(list(self.problem.study.fitted.values()))
        if not transform.hierarchy.siblings:
            return self
        points = transform.points_of(self.problem.values(self.points))
        return Cloud(self.problem.with_transform(transform), points, self.arrived)


def log_likelihood_sd(
    problem: StochasticProblem, points: Array, particles: int, rng: np.random.Generator, count: int = 16
) -> float:
    """Between filters at the same point. A filter that finds no path adds to it as it does to the likelihood's own."""
    values = problem.values(rng.choice(points, count))
    found = np.array([problem.log_likelihood_of(values, int(rng.integers(2**63)), particles) for _ in range(4)])
    levels, alive = np.ma.masked_invalid(found), np.isfinite(found).mean()
    if not (repeats := np.maximum(levels.count(axis=0) - 1, 0).sum()):
        return math.inf
    return math.sqrt(((levels - levels.mean(axis=0)) ** 2).sum() / repeats + (1 - alive) / alive)


def rough_picture(points: Array, rng: np.random.Generator) -> Mixture:
    return fit_mixture(points, 1 if len(np.unique(points, axis=0)) < 24 * points.shape[1] else 3, 6.0, rng)


def _reference(problem: StochasticProblem) -> Mixture:
    """About as wide as the priors, with a part around the starting values."""
    transform = problem.transform
    middle, width = transform.start.copy(), np.full(len(problem.names), UNSTATED_WIDTH)
    levels = [each.quantile([0.16, 0.5, 0.84]) if each.proper else np.full(3, np.nan) for each in transform.fitted]
    low, centre, high = transform.unconstrain(np.array(levels).T)
    known = high > low
    middle[known], width[known] = centre[known], (high - low)[known] / 2
    factors = np.array([np.diag(width), np.diag(np.minimum(width, 1) / 2)])
    return Mixture(np.array([0.8, 0.2]), np.array([middle, transform.start]), factors, np.full(2, 6.0))


class _Tempering:
    def __init__(self, problem: StochasticProblem, seed: int, rng: np.random.Generator) -> None:
        entry = problem.study.file.stochastic
        self.stated = entry.particles if entry else None
        self.most, self.seed, self.rng = self.stated or MOST_CHOSEN, seed, rng
        self.problem = problem.with_filter(min(FEWEST_PARTICLES, self.most), seed)
        self.reference, self.power = _reference(problem), 0.0
        self.count = max(LEAST_POINTS, POINTS_PER_QUANTITY * len(problem.names))
        self.points, self.excess = np.empty((0, len(problem.names))), np.empty(0)

    @property
    def particles(self) -> int:
        return self.problem.settings.particles

    def _use(self, particles: float) -> None:
        self.problem = self.problem.with_filter(math.ceil(min(max(particles, FEWEST_PARTICLES), self.most)), self.seed)

    def _excess(self, points: Array) -> Array:
        """The log of the posterior over the reference, which the power multiplies."""
        return self.problem(points) - self.reference.log_density(points)

    def begin(self) -> None:
        for _ in range(SEARCHES):
            points = self.reference.draw(self.count, self.rng)
            possible = np.isfinite(excess := self._excess(points))
            self.points, self.excess = (
                np.vstack([self.points, points[possible]]),
                np.append(self.excess, excess[possible]),
            )
            if len(self.points) >= self.count / 4:
                return
            if possible.mean() < 0.02:
                self._use(1.5 * self.particles)
        if not len(self.points):
            raise self.problem.infeasible(SEARCHES * self.count)

    def _reweigh(self) -> None:
        """Raise the power as far as keeps half of the points in play."""
        excess = self.excess - self.excess.max()

        def spare(rise: float) -> float:
            weights = np.exp(rise * excess)
            return weights.sum() ** 2 / (weights**2).sum() - KEPT_SHARE * len(excess)

        left = 1 - self.power
        if spare(left) >= 0:
            rise, self.power = left, 1.0
        else:
            rise = math.exp(optimize.brentq(lambda log: spare(math.exp(log)), -745, math.log(left), xtol=0.01))
            self.power = min(self.power + rise, 1.0)
        levels = (np.arange(self.count) + self.rng.random()) / self.count
        chosen = np.searchsorted(np.cumsum(special.softmax(rise * excess))[:-1], levels)
        self.points, self.excess = self.points[chosen], self.excess[chosen]

    def _move(self) -> None:
        """Metropolis-Hastings steps: independent draws while they pass, and else a random walk."""
        rng, (count, size) = self.rng, self.points.shape
        moved, independent, stride = np.zeros(count, dtype=bool), True, 1.5 / math.sqrt(size)
        for _ in range(MOST_MOVES):
            if np.ptp(self.points, axis=0).all() and len(np.unique(self.points, axis=0)) > size + 1:
                picture = rough_picture(self.points, rng)
                shocks = picture.shocks(rng.integers(len(picture.weights), size=count), rng)
            else:  # too few to have a shape
                independent, picture = False, self.reference
                shocks = 0.3 * picture.shocks(np.ones(count, dtype=int), rng)
            proposed = picture.draw(count, rng) if independent else self.points + stride * shocks
            excess = self._excess(proposed)
            gain = self.power * (excess - self.excess) + self.reference.log_density(proposed)
            gain -= self.reference.log_density(self.points)
            gain += picture.log_density(self.points) - picture.log_density(proposed) if independent else 0.0
            accepted = np.log(rng.random(count)) < gain
            self.points[accepted], self.excess[accepted] = proposed[accepted], excess[accepted]
            if (moved := moved | accepted).mean() >= MOVED_SHARE:
                return
            if accepted.mean() < 0.12:
                independent, stride = False, stride if independent else stride / 2

    def _steady(self) -> bool:
        """Add particles if noise would decide the weights. False if no more may be added, and it does."""
        noise = self.power * log_likelihood_sd(self.problem, self.points, self.particles, self.rng, 8)
        if noise > TOLERABLE_SD and self.particles < self.most:
            self._use(self.particles * min((noise / AIMED_SD) ** 2, 3))
            possible = np.isfinite(excess := self._excess(self.points))
            if possible.any():
                self.points, self.excess = self.points[possible], excess[possible]
            return True
        return noise <= 2 * DEGENERATE_SD

    def run(self, progress: Progress) -> bool:
        for _ in range(MOST_STAGES):
            progress("Finding the posterior with a particle filter", self.power)
            self._reweigh()
            self._move()
            if self.power == 1 or not self._steady():
                break
        return self.power == 1

    def settle(self) -> StochasticProblem:
        """With the particles that give the log-likelihood the sd that is aimed at. Its variance falls as they rise."""
        self._use(self.stated or self.particles)
        for trial in reversed(range(6)):
            noise = log_likelihood_sd(self.problem, self.points, before := self.particles, self.rng, 32)
            if self.stated or not trial or 0.8 < noise / AIMED_SD < 1.15:
                break
            self._use(before * np.clip((noise / AIMED_SD) ** 1.7, 0.25, 4))
            if self.particles == before:
                break
        return self.problem.with_filter(self.particles, self.seed, noise)


@np.errstate(all="ignore")
def tempered(problem: StochasticProblem, seed: int, rng: np.random.Generator, progress: Progress) -> Cloud:
    """`seed` is that of the filters."""
    if (hierarchy := problem.study.hierarchy).siblings:
        problem = problem.with_transform(NonCentred(hierarchy))
    tempering = _Tempering(problem, seed, rng)
    tempering.begin()
    arrived = tempering.run(progress)
    return Cloud(tempering.settle(), tempering.points, arrived)


def spread_of(points: Array) -> Array:
    """The Cholesky factor of their covariance, which exists even if they are all one."""
    return cholesky(np.atleast_2d(np.cov(points.T)) + 1e-12 * np.eye(points.shape[1]))
