"""The likelihoods of counts, on lanes: the deviance residual, and -log p with the mean at the observed value.

Written so, as in the saddle-point form of Loader (2000), they lose no digits at millions of cases or at a huge
dispersion.
"""

import math

import numpy as np
from numba import njit

from calibrate.arrays import Array
from calibrate.engine.codegen.elementary import log, log1p, sqrt
from calibrate.engine.codegen.lanes import LANES, Lanes, Rows, address_of, traced

SIGNATURE = "void(i8, {0}[::1], {0}[::1], {0}[::1], {0}[:, ::1])"
POISSON, NEGBIN, BINOMIAL = range(3)
OBSERVED, MEAN, NOISE, RESIDUAL, NORMALISER = range(5)
HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
SOLVER_NOISE = 1e-9  # a mean this far below zero is zero
STIRLING_FROM = 12


def _non_negative(mean: Lanes) -> Lanes:
    return (mean > -SOLVER_NOISE).choose(mean.at_least(0.0), math.nan)


def _divergence(observed: Lanes, expected: Lanes) -> Lanes:
    """observed * log(observed / expected) - observed + expected."""
    ratio, excess = expected / observed, (expected - observed) / observed
    # Near 1, the excess still has the digits that the ratio has lost.
    log_ratio = log(ratio) + (abs(excess) < 0.5).choose((excess - (ratio - 1.0)) / ratio, 0.0)
    return (observed > 0.0).choose(observed * (excess - log_ratio), expected)


def _stirling(x: Lanes) -> Lanes:
    """What log x! exceeds x log x - x by. A small x is first stepped up to where Stirling's series is exact."""
    small, product = x < STIRLING_FROM, x + 1.0
    for step in range(2, STIRLING_FROM + 1):
        product = product * (x + step)
    large = small.choose(x + STIRLING_FROM, x)
    inverse, log_large = 1.0 / large, log(large)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680))))
    steps = large * log_large - STIRLING_FROM - log(product) - x.equals(0.0).choose(0.0, x * log(x))
    return HALF_LOG_TAU + 0.5 * log_large + series + small.choose(steps, 0.0)


def _store(rows: Rows, expected: Lanes, deviance: Lanes, normaliser: Lanes) -> None:
    size = sqrt(2.0 * abs(deviance))
    rows[RESIDUAL], rows[NORMALISER] = (rows[OBSERVED] < expected).choose(-size, size), normaliser


@traced
def _poisson(rows: Rows) -> None:
    observed, expected = rows[OBSERVED], _non_negative(rows[MEAN])
    _store(rows, expected, _divergence(observed, expected), _stirling(observed))


@traced
def _negbin(rows: Rows) -> Lanes:
    observed, expected, k = rows[OBSERVED], _non_negative(rows[MEAN]), rows[NOISE]
    deviance = _divergence(observed, expected) - _divergence(observed + k, expected + k)
    _store(rows, expected, deviance, _stirling(observed) + _stirling(k) - _stirling(observed + k) + log1p(observed / k))
    return _is_vast(rows)


def _is_vast(rows: Rows) -> Lanes:
    """There the two divergences are nearly equal, and their difference would be rounding."""
    return rows[MEAN] > 1e3 * abs(rows[OBSERVED] + rows[NOISE])


@traced
def _mend_vast(rows: Rows) -> None:
    observed, expected, k = rows[OBSERVED], rows[MEAN], rows[NOISE]
    shrinking = (observed > 0.0).choose(observed * (log1p(k / expected) - log1p(k / observed)), 0.0)
    deviance = shrinking + k * log((expected + k) / (observed + k))
    rows[RESIDUAL] = _is_vast(rows).choose(-sqrt(2.0 * abs(deviance)), rows[RESIDUAL])


@traced
def _binomial(rows: Rows) -> None:
    observed, chance, trials = rows[OBSERVED], rows[MEAN], rows[NOISE]
    expected = trials * _non_negative(chance)
    deviance = _divergence(observed, expected) + _divergence(trials - observed, trials * _non_negative(1.0 - chance))
    _store(rows, expected, deviance, _stirling(observed) + _stirling(trials - observed) - _stirling(trials))


@njit(inline="always")
def count_terms(kind: int, observed: Array, mean: Array, noise: Array, terms: Array) -> None:
    work = np.ones((NORMALISER + 1, LANES), mean.dtype)
    address = address_of(work)
    for first in range(0, len(mean), LANES):
        count = min(LANES, len(mean) - first)
        for lane in range(count):
            work[OBSERVED, lane], work[MEAN, lane] = observed[first + lane], mean[first + lane]
            work[NOISE, lane] = noise[first + lane]
        if kind == POISSON:
            _poisson(address, ())
        elif kind == BINOMIAL:
            _binomial(address, ())
        elif _negbin(address, ()):
            _mend_vast(address, ())
        for lane in range(count):
            terms[0, first + lane], terms[1, first + lane] = work[RESIDUAL, lane], work[NORMALISER, lane]
