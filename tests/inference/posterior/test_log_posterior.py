"""The public log posterior, on synthetic counts whose posterior is a known gamma distribution."""

import multiprocessing

import emcee
import numpy as np
import pytest
from scipy import stats

import calibrate
from calibrate import InputError

COUNTS = [28, 33, 30, 25]
YEARS = np.array([365, 365, 365, 366]) / 365.25
KNOWN = stats.gamma(2 + sum(COUNTS), scale=1 / (0.01 + len(COUNTS)))


@pytest.fixture(scope="module")
def density(places_study):
    return calibrate.log_posterior(places_study({"a": COUNTS}))


def test_it_is_the_known_density_of_the_log_of_the_rate(density):
    rates = np.array([5.0, 20, 30, 100])
    points = density.unconstrain({"slope": rates})
    assert density.names == ["slope"] and points == pytest.approx(np.log(rates)[:, None])
    assert density.constrain(points[None]) == pytest.approx(rates[None, :, None])
    assert np.ptp(density(points) - KNOWN.logpdf(rates) - np.log(rates)) < 1e-6
    assert density.log_likelihood(points) == pytest.approx(
        stats.poisson.logpmf(COUNTS, np.outer(rates, YEARS)).sum(axis=1)
    )
    assert density(points) == pytest.approx(density.log_likelihood(points) + density.log_prior(points))
    assert type(density(points[1])) is float and density(points[1]) == density(points)[1]
    assert np.isfinite(density(density.start)) and density(np.empty((0, 1))).shape == (0,)
    assert list(density([[np.nan], [np.inf], [800]])) == [-np.inf] * 3


def test_the_likelihood_can_be_had_on_a_bound(line_study):
    text = """start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal", sd = 2 }
    fit = { slope = { lower = 0 }, level = { lower = 0, upper = 4 } }"""
    density = calibrate.log_posterior(line_study(text, x=[1, 2, 3], y=[3, 5, 4]))
    assert density.log_likelihood_at({"level": 4, "slope": 0}) == pytest.approx(
        stats.norm.logpdf([3, 5, 4], 4, 2).sum()
    )
    for values, said in [
        ({"level": 4}, "none for slope"),
        ({"level": 4, "slop": 1}, "'slope'"),
        ([4, 0], "dictionary"),
    ]:
        with pytest.raises(InputError, match=said):
            density.log_likelihood_at(values)
    for points in (1.0, [1, 2, 3], "ab", np.ones((2, 2, 2))):
        with pytest.raises(InputError, match=r"\(n, 2\), for slope and level"):
            density(points)


def chain(density, steps, **options):
    start = np.log(29) + 0.01 * np.random.default_rng(0).standard_normal((16, 1))
    sampler = emcee.EnsembleSampler(16, 1, density, **options)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), steps)
    return density.constrain(sampler.get_chain())


def test_plain_emcee_finds_the_known_posterior(density):
    draws = chain(density, 1500, vectorize=True)[100:]
    effective = draws.size / emcee.autocorr.integrated_time(draws, tol=0)[0]
    assert effective > 400 and draws.mean() == pytest.approx(KNOWN.mean(), abs=4.5 * KNOWN.std() / effective**0.5)
    assert draws.std() == pytest.approx(KNOWN.std(), rel=4.5 / (2 * effective) ** 0.5)


def test_a_pool_of_fresh_processes_gives_the_same_chain(density):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert np.array_equal(chain(density, 10, pool=pool), chain(density, 10, vectorize=True))
