"""A mixture of Student-t distributions, fitted to warm-up draws and used to propose new ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from calibrate.model import Array

FITTING_ROUNDS = 15
LEAST_GAIN = 0.002  # in the mean log density, for a round to be worth another


@dataclass(frozen=True)
class Mixture:
    """Each array runs over the parts first. `factors` are Cholesky factors of the scale matrices."""

    weights: Array
    means: Array
    factors: Array
    freedoms: Array

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """One matrix that whitens a point for every part, and what it makes of the parts' own middles."""
        inverses = np.linalg.inv(self.factors)
        return inverses.reshape(-1, self.means.shape[1]), inverses @ (self.means - self.means[0])[..., None]

    @cached_property
    def _constants(self) -> Array:
        size, freedoms = self.means.shape[1], self.freedoms
        volume = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1) + size / 2 * np.log(freedoms * np.pi)
        return np.log(self.weights) + special.gammaln((freedoms + size) / 2) - special.gammaln(freedoms / 2) - volume

    def assess(self, points: Array) -> tuple[Array, Array, Array]:
        """The log density; then for each part and point, the part's share of it and the squared distance."""
        shares, distances, top = self._heights(points)
        total = shares.sum(axis=0)
        shares /= total
        return top + np.log(total), shares, distances

    def log_density(self, points: Array) -> Array:
        heights, _, top = self._heights(points)
        return top + np.log(heights.sum(axis=0))

    def _heights(self, points: Array) -> tuple[Array, Array, Array]:
        # Points run along the last axis, as numpy is slow over short ones.
        inverses, middles = self._whitening
        whitened = (inverses @ (points - self.means[0]).T).reshape(*self.means.shape, -1)
        whitened -= middles
        distances, freedoms = np.einsum("kin,kin->kn", whitened, whitened), self.freedoms[:, None]
        logs = np.log(distances * (1 / freedoms) + 1)
        logs *= -(freedoms + points.shape[1]) / 2
        logs += self._constants[:, None]
        top = logs.max(axis=0)
        logs -= top
        return np.exp(logs, out=logs), distances, top

    def shocks(self, parts: Array, random: np.random.RandomState | np.random.Generator) -> Array:
        """A normal draw with the scale matrix of each of `parts`."""
        size = self.means.shape[1]
        shaped = random.standard_normal((len(parts), size)) @ self.factors.reshape(-1, size).T
        return shaped.reshape(len(parts), -1, size)[np.arange(len(parts)), parts]

    def draw(self, count: int, random: np.random.RandomState | np.random.Generator) -> Array:
        parts = np.searchsorted(np.cumsum(self.weights)[:-1], random.random(count))
        stretch = np.sqrt(self.freedoms[parts] / random.chisquare(self.freedoms[parts]))
        return self.means[parts] + stretch[:, None] * self.shocks(parts, random)

    def lengthened(self, overall: Array, factor: float) -> "Mixture":
        """Each part stretched along its longest axis, as measured against the Cholesky factor `overall`."""
        longest = np.linalg.svd(np.linalg.solve(overall, self.factors))[2][:, 0, :, None]
        axes = self.factors @ longest
        factors = cholesky(self.factors @ self.factors.mT + (factor**2 - 1) * axes @ axes.mT)
        return Mixture(np.full(len(factors), 1 / len(factors)), self.means, factors, self.freedoms)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """This mixture with `share` of its weight given to another."""
        weights = np.append(self.weights * (1 - share), other.weights * share)
        rest = [np.concatenate([getattr(self, key), getattr(other, key)]) for key in ("means", "factors", "freedoms")]
        return Mixture(weights, *rest)


def cholesky(covariances: Array) -> Array:
    """Cholesky factors that exist even where the draws have not yet spread in every direction."""
    return np.linalg.cholesky(covariances + np.eye(covariances.shape[-1]) * (1e-10 * np.abs(covariances) + 1e-24))


def fit_mixture(points: Array, parts: int, freedom: float, random: np.random.Generator) -> Mixture:
    """Expectation-maximisation. Each part leans towards the pooled shape, so that none collapses on a few draws."""
    points, size = np.asfortranarray(points), points.shape[1]
    overall = np.atleast_2d(np.cov(points.T))
    factors = np.repeat(cholesky(overall / parts)[None], parts, axis=0)
    means = points.mean(axis=0)[None]
    whitened = (np.linalg.inv(factors[0]) @ (points - means).T).T
    nearest = np.sum((whitened - whitened.mean(axis=0)) ** 2, axis=1) + 1e-300
    # The parts begin far apart, as in k-means++.
    for chosen in (random.choice(len(points), p=nearest / nearest.sum()) for _ in range(parts - 1)):
        means = np.vstack([means, points[chosen]])
        nearest = np.minimum(nearest, np.sum((whitened - whitened[chosen]) ** 2, axis=1) + 1e-300)
    mixture = Mixture(np.full(parts, 1 / parts), means, factors, np.full(parts, freedom))
    level = -np.inf
    for _ in range(FITTING_ROUNDS if parts > 1 else 3):
        levels, shares, distances = mixture.assess(points)
        if levels.mean() < level + LEAST_GAIN:
            break
        level = levels.mean()
        pulls = shares * (freedom + size) / (freedom + distances) + 1e-12
        means = pulls @ points / pulls.sum(axis=1, keepdims=True)
        centred = points.T - means[..., None]
        scatters = (centred * pulls[:, None]) @ centred.mT
        counts, lean = shares.sum(axis=1), 2.0 * size + 5
        scales = (scatters + lean * scatters.sum(axis=0) / len(points)) / (counts + lean)[:, None, None]
        mixture = Mixture((counts + 1) / (counts + 1).sum(), means, cholesky(scales), mixture.freedoms)
    return mixture
