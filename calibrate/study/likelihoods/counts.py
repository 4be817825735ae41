"""The likelihoods of counts. Their residuals are deviance residuals, which `count_kernels` computes."""

from abc import abstractmethod
from functools import cache, partial
from typing import ClassVar

import numpy as np
from scipy import special

from calibrate.arrays import Array
from calibrate.autodiff import elementwise, plain
from calibrate.engine import compiled, numba_type
from calibrate.study.likelihoods import count_kernels as kernels
from calibrate.study.likelihoods.base import FilterInputs, Likelihood, Rule, Terms, central_differences

LARGEST_POISSON_MEAN = 1e15
NEXT_TO_NOTHING = 1e-200  # stands for a mean of zero, which has no logarithm
LOG_STEP = 0.01  # of the dispersion, for its curvature


class Count(Likelihood):
    discrete = True
    kernel: ClassVar[int]

    def rules(self, observed: Array) -> list[Rule]:
        advice = 'For rates or adjusted counts use likelihood = "lognormal" or "normal"'
        return [
            Rule(observed < 0, "is negative, which a count cannot be. Correct it or leave it blank"),
            Rule(observed != np.round(observed), f"is not a whole number, as a {self.name} count must be. {advice}"),
        ]

    def link(self, values: Array) -> Array:
        return np.log(np.where(values > -kernels.SOLVER_NOISE, np.maximum(values, NEXT_TO_NOTHING), np.nan))

    def inverse_link(self, values: Array) -> Array:
        return np.exp(values)

    def filter_inputs(self, observed: Array, mean: Array, noise: Array) -> FilterInputs:
        """In its mean, a negative binomial count is like so many successes beside `noise` failures."""
        failures = np.where(noise > 0, noise, np.nan) if self.noise_key else np.array(LARGEST_POISSON_MEAN)
        return FilterInputs(observed, self.link(mean) - np.log(failures), observed + failures, binomial=True)

    def completed(self, filtered: Terms, observed: Array, mean: Array, noise: Array, mode: Array) -> Terms:
        own = self.terms(observed, self.moved(mean, mode), noise)
        residuals = np.copysign(np.hypot(own.residuals, filtered.residuals), own.residuals + filtered.residuals)
        return Terms(residuals, own.normalisers + filtered.normalisers)

    def terms(self, observed: Array, mean: Array, noise: Array) -> Terms:
        shape = np.broadcast_shapes(*map(np.shape, (observed, mean, noise)))
        inputs = [plain(each) for each in (observed, mean, noise)]

        def found(changing: int | None = None) -> Array:
            """The terms, or their derivatives by one of the inputs."""
            given = np.empty((3, *shape), float if changing is None else complex)
            given[0], given[1], given[2] = inputs
            if changing is not None:
                given[changing].imag = 1.0
            terms, signature = np.empty((2, *shape), given.dtype), kernels.SIGNATURE.format(numba_type(given))
            compiled(kernels.count_terms, signature)(self.kernel, *given.reshape(3, -1), terms.reshape(2, -1))
            return terms if changing is None else terms.imag

        by_input = cache(found)

        def slope(term: int, changing: int) -> Array:
            return by_input(changing)[term]

        return Terms(
            *(
                elementwise(each, [mean, noise], [partial(slope, term, 1), partial(slope, term, 2)])
                for term, each in enumerate(found())
            )
        )

    def draw(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        mean = np.where(mean > -kernels.SOLVER_NOISE, np.maximum(mean, 0.0), np.nan)
        possible = np.isfinite(mean) & np.isfinite(noise) & ((noise > 0) | (self.noise_key is None))
        drawn = self._draw_possible(np.where(possible, mean, 0.0), np.where(possible, noise, 1.0), rng)
        return np.where(possible, drawn, np.nan)

    @abstractmethod
    def _draw_possible(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array: ...

    def information(self, observed: Array, mean: Array, noise: Array, step: float) -> Array:
        # The slopes of deviance residuals give the information only where counts are large.
        variance = self.variance(mean[0], noise[0])
        scaled = central_differences(mean, step) / np.sqrt(np.where(variance > 0, variance, np.inf))
        return scaled @ scaled.T


def _poisson(rate: Array, rng: np.random.Generator) -> Array:
    return np.where(rate < LARGEST_POISSON_MEAN, rng.poisson(np.minimum(rate, LARGEST_POISSON_MEAN)), rate)


class Poisson(Count):
    name = "poisson"
    noise_key = None
    instead_for_scatter = 'use likelihood = "negbin" with a fitted dispersion'
    kernel = kernels.POISSON

    def variance(self, mean: Array, noise: Array) -> Array:
        return mean

    def _draw_possible(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        return _poisson(mean, rng)


class NegativeBinomial(Count):
    name = "negbin"
    noise_key = "dispersion"
    kernel = kernels.NEGBIN

    def variance(self, mean: Array, noise: Array) -> Array:
        return mean + mean**2 / noise

    def _draw_possible(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        return _poisson(mean * rng.gamma(noise) / noise, rng)

    def information(self, observed: Array, mean: Array, noise: Array, step: float) -> Array:
        # The dispersion's expected information has no closed form, so take the observed. It is orthogonal to the mean.
        nearby = noise[0] * np.exp([[-LOG_STEP], [0.0], [LOG_STEP]])
        below, here, above = self.terms(observed, mean[0], nearby).log_likelihood()
        by_noise = central_differences(np.log(noise), step)
        own = by_noise * (2 * here - above - below) / LOG_STEP**2 @ by_noise.T
        return super().information(observed, mean, noise, step) + own * (np.diag(own) >= 0).all()


class Binomial(Count):
    name = "binomial"
    noise_key = "trials"
    mean_is_probability = True
    kernel = kernels.BINOMIAL

    def link(self, values: Array) -> Array:
        return super().link(values) - super().link(1 - values)

    def inverse_link(self, values: Array) -> Array:
        return special.expit(values)

    def level_ratio(self, mean: Array, discrepancy: Array) -> Array:
        return self.moved(mean, discrepancy) / mean

    def filter_inputs(self, observed: Array, mean: Array, noise: Array) -> FilterInputs:
        return FilterInputs(observed, self.link(mean), noise, binomial=True)

    def variance(self, mean: Array, noise: Array) -> Array:
        return mean * (1 - mean) / noise

    def _draw_possible(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        successes = rng.binomial(np.round(noise).astype(np.int64), np.minimum(mean, 1.0))
        return np.where(mean < 1 + kernels.SOLVER_NOISE, successes, np.nan)
