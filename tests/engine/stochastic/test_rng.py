"""The simulator's random numbers, against scipy's distributions."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from calibrate.engine.stochastic import rng
from calibrate.engine.stochastic.network import PATH

BINOMIAL, LEAVERS, GAMMA, EXPONENTIAL = range(4)
COUNT = 200_000


@njit
def _fill(paths, kind, first, second, found):
    path = paths[0]
    for index in range(len(found)):
        if kind == BINOMIAL:
            found[index] = rng.exact_binomial(path, first, second)
        elif kind == LEAVERS:
            found[index] = rng.leavers(path, first, second)
        elif kind == GAMMA:
            found[index] = rng.gamma(path, first)
        else:
            found[index], path.random = rng.next_exponential(path.random)


def drawn(kind, first=0.0, second=0.0, count=COUNT):
    _fill(np.zeros(1, PATH), kind, float(first), float(second), found := np.empty(count))
    return found


@pytest.mark.parametrize(
    ("kind", "trials", "size", "known"),
    [
        (BINOMIAL, 40, 0.5, stats.binom(40, 0.5)),
        (BINOMIAL, 300, 0.93, stats.binom(300, 0.93)),
        (BINOMIAL, 23_000, 0.01, stats.binom(23_000, 0.01)),
        (BINOMIAL, 1e30, 2e-29, stats.poisson(20)),
        (LEAVERS, 5, 0.1, stats.binom(5, -np.expm1(-0.1))),
        (LEAVERS, 3, 4.0, stats.binom(3, -np.expm1(-4.0))),
        (LEAVERS, 100, 0.3, stats.binom(100, -np.expm1(-0.3))),
    ],
)
def test_counts_are_exact_into_their_tails(kind, trials, size, known):
    edges = np.arange(known.ppf(1e-4), known.isf(1e-4))
    seen = np.bincount(np.searchsorted(edges, drawn(kind, trials, size)), minlength=len(edges) + 1)
    assert stats.chisquare(seen, COUNT * np.diff([0, *known.cdf(edges), 1])).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.05, 1, 3.5, 1e6])
def test_gamma(shape):
    assert stats.kstest(drawn(GAMMA, shape), stats.gamma(shape).cdf).pvalue > 1e-3


def test_waits_are_exponential_into_their_tail():
    edges = np.linspace(0.01, 11, 200)
    seen = np.bincount(np.searchsorted(edges, drawn(EXPONENTIAL, count=10_000_000)))
    assert stats.chisquare(seen, seen.sum() * np.diff([0, *stats.expon.cdf(edges), 1])).pvalue > 1e-3
