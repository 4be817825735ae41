"""The likelihoods whose errors are normal on some scale, and can therefore have a discrepancy added to them."""

from abc import abstractmethod

import numpy as np
from scipy.special import ndtr

from calibrate.arrays import Array
from calibrate.study.likelihoods.base import Likelihood, Rule, Terms
from calibrate.study.likelihoods.count_kernels import HALF_LOG_TAU


class Gaussian(Likelihood):
    """`link` gives the scale on which errors are normal, with the noise as their sd."""

    noise_key = "sd"

    @abstractmethod
    def link(self, values: Array) -> Array: ...

    @abstractmethod
    def inverse_link(self, values: Array) -> Array: ...

    @abstractmethod
    def log_jacobian(self, observed: Array) -> Array | float:
        """The log of the derivative of `inverse_link`, where it gives `observed`."""

    @abstractmethod
    def level_ratio(self, mean: Array, discrepancy: Array) -> Array:
        """The factor by which a discrepancy moves the model's `mean`."""

    @abstractmethod
    def reported_ratio(self, mean: Array, discrepancy: Array, sd: Array) -> Array:
        """The mean of what would be reported, which is never below zero, over the model's `mean`."""

    def error_terms(self, observed: Array, error: Array, sd: Array) -> Terms:
        """Of errors on the scale of the link."""
        return Terms(error / sd, np.log(sd) + HALF_LOG_TAU + self.log_jacobian(observed))

    def terms(self, observed: Array, mean: Array, noise: Array) -> Terms:
        return self.error_terms(observed, self.link(observed) - self.link(mean), noise)

    def draw(self, mean: Array, noise: Array, rng: np.random.Generator) -> Array:
        drawn = self.link(mean) + noise * rng.standard_normal(mean.shape)
        return np.where(noise >= 0, self.inverse_link(drawn), np.nan)

    def information(self, observed: Array, mean: Array, noise: Array, step: float) -> Array:
        return self.terms(observed, mean, noise).information(step)


class Normal(Gaussian):
    name = "normal"
    further_keys = ("discrepancy",)
    fits_noise = True

    def link(self, values: Array) -> Array:
        return values

    def inverse_link(self, values: Array) -> Array:
        return values

    def log_jacobian(self, observed: Array) -> float:
        return 0.0

    def variance(self, mean: Array, noise: Array) -> Array:
        return noise**2 + 0 * mean

    def level_ratio(self, mean: Array, discrepancy: Array) -> Array:
        return 1 + discrepancy / mean

    def reported_ratio(self, mean: Array, discrepancy: Array, sd: Array) -> Array:
        return np.maximum(self.level_ratio(mean, discrepancy), 0)


class Lognormal(Gaussian):
    """log(value + offset) is normal around log(mean + offset)."""

    name = "lognormal"
    further_keys = ("discrepancy", "offset")
    mean_is_median = True

    def rules(self, observed: Array) -> list[Rule]:
        advice = 'Set offset = 1 to allow zeros, or use likelihood = "negbin" for counts'
        return [Rule(observed + self.offset <= 0, f"has no logarithm. {advice}")]

    def link(self, values: Array) -> Array:
        return np.log(values + self.offset)

    def inverse_link(self, values: Array) -> Array:
        return np.exp(values) - self.offset

    def log_jacobian(self, observed: Array) -> Array:
        return self.link(observed)

    def variance(self, mean: Array, noise: Array) -> Array:
        return (mean + self.offset) ** 2 * np.exp(noise**2) * np.expm1(noise**2)

    def reportable(self, drawn: Array) -> Array:
        # An offset lets a draw fall a little below zero, which no count does.
        return np.maximum(drawn, 0)

    def level_ratio(self, mean: Array, discrepancy: Array) -> Array:
        return np.exp(discrepancy)

    def reported_ratio(self, mean: Array, discrepancy: Array, sd: Array) -> Array:
        if not self.offset:
            return np.exp(discrepancy + sd**2 / 2)
        centre = self.link(mean) + discrepancy
        above = (centre - np.log(self.offset)) / sd
        return (np.exp(centre + sd**2 / 2) * ndtr(above + sd) - self.offset * ndtr(above)) / mean
