from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calibrate.inference import Problem
from calibrate.inference.likelihoods import simulate, terms

DISTRIBUTIONS = {
    "poisson": lambda mean, noise: stats.poisson(mean),
    "negbin": lambda mean, noise: stats.nbinom(noise, noise / (noise + mean)),
    "normal": stats.norm,
    "lognormal": lambda mean, noise: stats.lognorm(noise, scale=mean),
    "binomial": lambda mean, noise: stats.binom(noise, mean),
}


def log_probability(likelihood, observed, mean, noise):
    observation = SimpleNamespace(likelihood=likelihood, values=np.array([float(observed)]), offset=0.0)
    with np.errstate(all="ignore"):
        residual, normaliser = terms(observation, np.array([[float(mean)]]), np.array(float(noise)))
    return (-0.5 * residual**2 - normaliser).item()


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


@pytest.mark.parametrize(
    ("likelihood", "mean", "noise"),
    [("poisson", 7, 0), ("negbin", 7, 3), ("normal", 7, 2), ("lognormal", 7, 0.3), ("binomial", 0.3, 20)],
)
def test_simulated_values_have_the_likelihoods_mean_and_variance(likelihood, mean, noise):
    observation = SimpleNamespace(likelihood=likelihood, offset=0.0)
    drawn = simulate(observation, np.full((50_000, 1), mean), np.array(noise), np.random.default_rng(0))
    assert (drawn.mean(), drawn.var()) == pytest.approx(DISTRIBUTIONS[likelihood](mean, noise).stats(), rel=0.04)


class TestDiscrepancy:
    """Against the multivariate normal that the Kalman filter stands for."""

    @pytest.fixture
    def series(self, line_study, seasonal_cases):
        rows = seasonal_cases.drop(index=[3, 4, 20])
        parts = "[{ sd = 0.3, memory = 50 }, { sd = 0.2, memory = 900, by_month = true }, { sd = 0.1, memory = 2000 }]"
        text = f"""
            fit.slope = {{ start = 13 }}
            [observe.y]
            column = "cases"
            mean = "total(gain)"
            likelihood = "lognormal"
            offset = 1
            sd = 0.15
            discrepancy = {parts}
        """
        study = line_study(text, calendar=True, **rows)
        (expectation,) = Problem(study).expectations({"slope": np.full(20_000, 13.0)})
        time, month = study.observations["y"].time, rows.index.to_numpy() % 12
        gaps = np.abs(time[:, None] - time)
        covariance = 0.15**2 * np.eye(len(time)) + 0.3**2 * np.exp(-gaps / 50) + 0.1**2 * np.exp(-gaps / 2000)
        covariance += 0.2**2 * np.exp(-gaps / 900) * (month[:, None] == month)
        logs = np.log1p(rows["cases"].to_numpy())
        return expectation, covariance, logs, logs - np.log1p(expectation.mean[0])

    def test_the_joint_density_and_each_row_given_the_others(self, series):
        expectation, covariance, logs, errors = series
        joint = stats.multivariate_normal(cov=covariance).logpdf(errors) - logs.sum()
        assert expectation.log_likelihood()[0].sum() == pytest.approx(joint)
        precision = np.linalg.inv(covariance)
        alone = stats.norm.logpdf(precision @ errors / np.diag(precision), scale=np.diag(precision) ** -0.5) - logs
        assert expectation.log_likelihood(leave_one_out=True)[0] == pytest.approx(alone)

    def test_later_rows_are_drawn_given_the_earlier_ones(self, series):
        expectation, covariance, _, errors = series
        drawn = np.log1p(expectation.simulate(np.random.default_rng(0), known=54)) - np.log1p(expectation.mean[:, 54:])
        weights = np.linalg.solve(covariance[:54, :54], covariance[:54, 54:]).T
        assert drawn.mean(axis=0) == pytest.approx(weights @ errors[:54], abs=0.01)
        assert np.cov(drawn.T) == pytest.approx(covariance[54:, 54:] - weights @ covariance[:54, 54:], abs=0.006)
