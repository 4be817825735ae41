import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calibrate.study.likelihoods import LIKELIHOODS

DISTRIBUTIONS = {
    "poisson": lambda mean, noise: stats.poisson(mean),
    "negbin": lambda mean, noise: stats.nbinom(noise, noise / (noise + mean)),
    "normal": stats.norm,
    "lognormal": lambda mean, noise: stats.lognorm(noise, scale=mean),
    "binomial": lambda mean, noise: stats.binom(noise, mean),
}


def log_probability(name, observed, mean, noise):
    with np.errstate(all="ignore"):
        terms = LIKELIHOODS[name]().terms(
            np.array([float(observed)]), np.array([[float(mean)]]), np.array(float(noise))
        )
    return terms.log_likelihood().item()


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from(list(DISTRIBUTIONS)),
    st.integers(0, 40) | st.integers(0, 10**6),
    st.floats(-5, 14),
    st.floats(-3, 9),
)
def test_each_likelihood_is_scipys(likelihood, observed, log_mean, log_noise):
    mean, noise = np.exp(log_mean), np.exp(log_noise)
    if likelihood == "binomial":
        mean, noise = mean / (100 + mean), observed + int(noise)
    observed += likelihood == "lognormal"
    known = DISTRIBUTIONS[likelihood](mean, noise)
    wanted = known.logpdf(observed) if "normal" in likelihood else known.logpmf(observed)
    assert log_probability(likelihood, observed, mean, noise) == pytest.approx(wanted, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("observed", [0, 30])
def test_a_vast_mean_is_as_unlikely_as_it_should_be(observed):
    wanted = stats.nbinom(2, 2 / (2 + 1e100)).logpmf(observed)
    assert log_probability("negbin", observed, 1e100, 2) == pytest.approx(wanted)


def test_a_huge_dispersion_gives_the_poisson_likelihood_and_not_rounding_error():
    assert log_probability("negbin", 30, 25, 1e18) == pytest.approx(stats.poisson(25).logpmf(30), abs=1e-6)


@pytest.mark.parametrize(
    "impossible",
    [("poisson", 1, 0, 0), ("poisson", 0, -1, 0), ("negbin", 0, 3, -2), ("normal", 1, 1, -1), ("binomial", 1, 1.5, 4)],
)
def test_impossible_means_and_noises_have_no_probability(impossible):
    assert not np.isfinite(log_probability(*impossible))


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_variance_and_the_draws_are_scipys(name):
    likelihood = LIKELIHOODS[name]()
    mean, noise = {"binomial": (0.3, 40), "lognormal": (12, 0.4)}.get(name, (12, 3))
    known, trials = DISTRIBUTIONS[name](mean, noise), noise if likelihood.mean_is_probability else 1
    assert likelihood.variance(np.array(mean), np.array(noise)) * trials**2 == pytest.approx(known.var())
    drawn = likelihood.draw(np.full(50_000, mean), np.full(50_000, noise), np.random.default_rng(0))
    assert (drawn.mean(), drawn.var()) == pytest.approx(known.stats(), rel=0.04)
    cuts = known.ppf([0.05, 0.3, 0.7, 0.95])
    np.testing.assert_allclose((drawn[:, None] <= cuts).mean(axis=0), known.cdf(cuts), atol=0.013)
