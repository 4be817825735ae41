"""The likelihoods, each in the form that least squares needs: -log p = residual² / 2 + normaliser."""

import numpy as np

from calibrate.engine import compiled
from calibrate.inference import counts
from calibrate.inference.counts import HALF_LOG_TAU, SOLVER_NOISE
from calibrate.model import Array
from calibrate.study import Observation

LARGEST_POISSON_MEAN = 1e15
KINDS = {"poisson": counts.POISSON, "negbin": counts.NEGBIN, "binomial": counts.BINOMIAL}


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
    shape = np.broadcast_shapes(*map(np.shape, (observed, mean, noise)))
    inputs, found = np.empty((3, *shape)), np.empty((2, *shape))
    inputs[0], inputs[1], inputs[2] = observed, mean, noise
    run = compiled(counts.__name__, "count_terms", counts.SIGNATURE)
    run(KINDS[likelihood], *inputs.reshape(3, -1), found.reshape(2, -1))
    return found[0], found[1]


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
