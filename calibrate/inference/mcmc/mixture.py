"""A mixture of Student-t distributions, fitted by expectation-maximisation (Peel and McLachlan 2000).

It is fitted to warm-up draws, and used to propose new ones.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from calibrate.arrays import Array

EM_ITERATIONS = 15
LEAST_GAIN = 0.002  # in the mean log density, for a round to be worth another


class Assessment(NamedTuple):
    log_density: Array
    responsibilities: Array  # [component, point]: the component's share of the density
    distances: Array  # the squared Mahalanobis distances


@dataclass(frozen=True)
class Mixture:
    """Each array runs over the components first. `factors` are Cholesky factors of the scale matrices."""

    weights: Array
    means: Array
    factors: Array
    degrees_of_freedom: Array

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """One matrix that whitens a point for every component, and what it makes of the components' own middles."""
        inverses = np.linalg.inv(self.factors)
        return inverses.reshape(-1, self.means.shape[1]), inverses @ (self.means - self.means[0])[..., None]

    @cached_property
    def _constants(self) -> Array:
        size, degrees_of_freedom = self.means.shape[1], self.degrees_of_freedom
        volume = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1) + size / 2 * np.log(
            degrees_of_freedom * np.pi
        )
        return (
            np.log(self.weights)
            + special.gammaln((degrees_of_freedom + size) / 2)
            - special.gammaln(degrees_of_freedom / 2)
            - volume
        )

    def assess(self, points: Array) -> Assessment:
        responsibilities, distances, top = self._densities(points)
        total = responsibilities.sum(axis=0)
        responsibilities /= total
        return Assessment(top + np.log(total), responsibilities, distances)

    def log_density(self, points: Array) -> Array:
        densities, _, top = self._densities(points)
        return top + np.log(densities.sum(axis=0))

    def _densities(self, points: Array) -> tuple[Array, Array, Array]:
        # Points run along the last axis, as numpy is slow over short ones.
        inverses, centres = self._whitening
        whitened = (inverses @ (points - self.means[0]).T).reshape(*self.means.shape, -1)
        whitened -= centres
        distances, degrees_of_freedom = np.einsum("kin,kin->kn", whitened, whitened), self.degrees_of_freedom[:, None]
        logs = np.log(distances * (1 / degrees_of_freedom) + 1)
        logs *= -(degrees_of_freedom + points.shape[1]) / 2
        logs += self._constants[:, None]
        top = logs.max(axis=0)
        logs -= top
        return np.exp(logs, out=logs), distances, top

    def shocks(self, components: Array, rng: np.random.RandomState | np.random.Generator) -> Array:
        """A normal draw with the scale matrix of each of `components`."""
        size = self.means.shape[1]
        shaped = rng.standard_normal((len(components), size)) @ self.factors.reshape(-1, size).T
        return shaped.reshape(len(components), -1, size)[np.arange(len(components)), components]

    def draw(self, count: int, rng: np.random.RandomState | np.random.Generator) -> Array:
        components = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random(count))
        scale = np.sqrt(self.degrees_of_freedom[components] / rng.chisquare(self.degrees_of_freedom[components]))
        return self.means[components] + scale[:, None] * self.shocks(components, rng)

    def lengthened(self, overall: Array, factor: float) -> "Mixture":
        """Each component stretched along its longest axis, as measured against the Cholesky factor `overall`."""
        longest = np.linalg.svd(np.linalg.solve(overall, self.factors))[2][:, 0, :, None]
        axes = self.factors @ longest
        factors = cholesky(self.factors @ self.factors.mT + (factor**2 - 1) * axes @ axes.mT)
        return Mixture(np.full(len(factors), 1 / len(factors)), self.means, factors, self.degrees_of_freedom)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture with `share` of its weight given to another."""
        weights = np.append(self.weights * (1 - share), other.weights * share)
        return Mixture(
            weights,
            np.concatenate([self.means, other.means]),
            np.concatenate([self.factors, other.factors]),
            np.concatenate([self.degrees_of_freedom, other.degrees_of_freedom]),
        )


def cholesky(covariances: Array) -> Array:
    """Cholesky factors that exist even where the draws have not yet spread in every direction."""
    return np.linalg.cholesky(covariances + np.eye(covariances.shape[-1]) * (1e-10 * np.abs(covariances) + 1e-24))


def fit_mixture(points: Array, components: int, degrees_of_freedom: float, rng: np.random.Generator) -> Mixture:
    """Expectation-maximisation. Each component leans to the pooled shape, so that none collapses on a few draws."""
    points, size = np.asfortranarray(points), points.shape[1]
    overall = np.atleast_2d(np.cov(points.T))
    factors = np.repeat(cholesky(overall / components)[None], components, axis=0)
    means = points.mean(axis=0)[None]
    whitened = (np.linalg.inv(factors[0]) @ (points - means).T).T
    nearest = np.sum((whitened - whitened.mean(axis=0)) ** 2, axis=1) + 1e-300
    # The components begin far apart, as in k-means++.
    for chosen in (rng.choice(len(points), p=nearest / nearest.sum()) for _ in range(components - 1)):
        means = np.vstack([means, points[chosen]])
        nearest = np.minimum(nearest, np.sum((whitened - whitened[chosen]) ** 2, axis=1) + 1e-300)
    mixture = Mixture(np.full(components, 1 / components), means, factors, np.full(components, degrees_of_freedom))
    level = -np.inf
    for _ in range(EM_ITERATIONS if components > 1 else 3):
        levels, responsibilities, distances = mixture.assess(points)
        if levels.mean() < level + LEAST_GAIN:
            break
        level = levels.mean()
        pulls = responsibilities * (degrees_of_freedom + size) / (degrees_of_freedom + distances) + 1e-12
        means = pulls @ points / pulls.sum(axis=1, keepdims=True)
        centred = points.T - means[..., None]
        scatters = (centred * pulls[:, None]) @ centred.mT
        counts, lean = responsibilities.sum(axis=1), 2.0 * size + 5
        scales = (scatters + lean * scatters.sum(axis=0) / len(points)) / (counts + lean)[:, None, None]
        mixture = Mixture((counts + 1) / (counts + 1).sum(), means, cholesky(scales), mixture.degrees_of_freedom)
    return mixture
