"""The likelihoods, each in the form that least squares needs: -log p = residual² / 2 + normaliser.

For counts the residual is the deviance residual, and the normaliser is -log p with the mean at the observed value.
Written so, they lose no digits at millions of cases or at a huge dispersion.
"""

import math

import numpy as np
from scipy import special

from calibrate.model import Array
from calibrate.study import Observation

HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
SOLVER_NOISE = 1e-9  # a mean this far below zero is zero
LARGEST_POISSON_MEAN = 1e15


def _divergence(observed: Array, expected: Array) -> Array:
    """observed * log(observed / expected) - observed + expected."""
    excess = (expected - observed) / observed
    log_ratio = np.log1p(excess)
    if (far := excess < -0.999).any():
        log_ratio = np.where(far, np.log(expected / observed), log_ratio)
    return np.where(observed > 0, observed * (excess - log_ratio), expected)


def _stirling(x: Array) -> Array:
    """What log x! exceeds x log x - x by."""
    x = np.atleast_1d(x)
    inverse_square = 1 / (x * x)
    rest = HALF_LOG_TAU + 0.5 * np.log(x) + (1 / 12 - inverse_square * (1 / 360 - inverse_square / 1260)) / x
    if (small := x < 20).any():
        few = x[small]
        rest[small] = np.where(few >= 0, special.gammaln(few + 1) - special.xlogy(few, few) + few, np.nan)
    return rest


def _non_negative(mean: Array) -> Array:
    return np.where(mean > -SOLVER_NOISE, np.maximum(mean, 0.0), np.nan)


def to_gaussian_scale(observation: Observation, values: Array) -> Array:
    return np.log(values + observation.offset) if observation.likelihood == "lognormal" else values


def from_gaussian_scale(observation: Observation, values: Array) -> Array:
    return np.exp(values) - observation.offset if observation.likelihood == "lognormal" else values


def gaussian_terms(observation: Observation, error: Array, sd: Array) -> tuple[Array, Array]:
    stretch = to_gaussian_scale(observation, observation.values) if observation.likelihood == "lognormal" else 0.0
    return error / sd, np.log(sd) + HALF_LOG_TAU + stretch


def terms(observation: Observation, mean: Array, noise: Array) -> tuple[Array, Array]:
    """The residuals and normalisers of independent rows. NaN where the mean or the noise is impossible."""
    observed, likelihood = observation.values, observation.likelihood
    if likelihood in ("normal", "lognormal"):
        error = to_gaussian_scale(observation, observed) - to_gaussian_scale(observation, mean)
        return gaussian_terms(observation, error, noise)
    expected = _non_negative(mean) * (noise if likelihood == "binomial" else 1.0)
    deviance, normaliser = _divergence(observed, expected), _stirling(observed)
    if likelihood == "negbin":
        deviance = deviance - _divergence(observed + noise, expected + noise)
        if (vast := expected > 1e3 * np.abs(observed + noise)).any():
            # There the two divergences are nearly equal, and their difference would be rounding.
            shrinking = special.xlog1py(observed, noise / expected) - special.xlog1py(observed, noise / observed)
            deviance = np.where(vast, shrinking + noise * np.log((expected + noise) / (observed + noise)), deviance)
        normaliser = normaliser + _stirling(noise) - _stirling(observed + noise) + np.log1p(observed / noise)
    if likelihood == "binomial":
        deviance = deviance + _divergence(noise - observed, noise * _non_negative(1 - mean))
        normaliser = normaliser + _stirling(noise - observed) - _stirling(noise)
    return np.copysign(np.sqrt(2 * np.abs(deviance)), observed - expected), normaliser


def simulate(observation: Observation, mean: Array, noise: Array, random: np.random.Generator) -> Array:
    """Independent rows drawn from the likelihood. NaN where the mean or the noise is impossible."""
    mean, noise = np.broadcast_arrays(mean, noise)
    likelihood = observation.likelihood
    if likelihood in ("normal", "lognormal"):
        drawn = to_gaussian_scale(observation, mean) + noise * random.standard_normal(mean.shape)
        return np.where(noise >= 0, from_gaussian_scale(observation, drawn), np.nan)
    mean = _non_negative(mean)
    possible = np.isfinite(mean) & np.isfinite(noise) & ((noise > 0) | (likelihood == "poisson"))
    mean, noise = np.where(possible, mean, 0.0), np.where(possible, noise, 1.0)
    if likelihood == "binomial":
        successes = random.binomial(np.round(noise).astype(np.int64), np.minimum(mean, 1.0))
        return np.where(possible & (mean < 1 + SOLVER_NOISE), successes, np.nan)
    rate = mean * random.gamma(noise) / noise if likelihood == "negbin" else mean
    drawn = np.where(rate < LARGEST_POISSON_MEAN, random.poisson(np.minimum(rate, LARGEST_POISSON_MEAN)), rate)
    return np.where(possible, drawn, np.nan)
