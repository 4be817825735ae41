import numpy as np
import pytest
from scipy import stats

import calibrate
from calibrate import InputError

X = np.arange(1.0, 11)
Y = 3 + 2 * X + np.random.default_rng(0).normal(0, 1, 10)
LEAST_SQUARES = 'start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal" }\n'


def test_least_squares_gives_the_estimates_and_errors_of_linear_regression(line_study):
    fit = calibrate.fit(line_study(LEAST_SQUARES + "fit = { slope = {}, level = {} }", x=X, y=Y))
    known = stats.linregress(X, Y)
    estimates = fit.estimates.loc[["slope", "level"]]
    assert estimates["value"].tolist() == pytest.approx([known.slope, known.intercept], rel=1e-6)
    assert estimates["stderr"].tolist() == pytest.approx([known.stderr, known.intercept_stderr], rel=1e-5)
    assert fit.rss == pytest.approx(np.sum((Y - known.intercept - known.slope * X) ** 2))
    assert fit.log_likelihood == pytest.approx(-5 * (np.log(2 * np.pi * fit.rss / 10) + 1))
    assert fit.lmfit.nfev > 0


def test_many_starts_escape_the_false_minimum_of_nists_boxbod(line_study):
    model = '[parameters]\nb1 = 1\nlambda = 1\n[initial]\ny = 0\n[equations]\ny = "lambda * (b1 - y)"'
    text = LEAST_SQUARES + "fit = { b1 = { lower = 0 }, lambda = { lower = 0 } }"
    fit = calibrate.fit(line_study(text, model, x=[1, 2, 3, 5, 7, 10], y=[109, 149, 149, 191, 213, 224]))
    assert fit.estimates["value"].tolist()[:2] == pytest.approx([213.80940889, 0.54723748542], rel=1e-5)
    assert fit.estimates["stderr"].tolist()[:2] == pytest.approx([12.354515176, 0.10455993237], rel=1e-4)


def test_a_poisson_rate_is_the_mean_count_whatever_its_prior(line_study):
    text = """observe.y = { column = "y", mean = "total(gain)", likelihood = "poisson" }
    fit.slope.prior = "gamma(100, 1)" """
    row = calibrate.fit(line_study(text, x=X[:4], y=[3, 9, 0, 4])).estimates.loc["slope"]
    assert row["value"] == pytest.approx(4, rel=1e-5)
    assert row["stderr"] == pytest.approx(1, rel=0.25)


def test_data_without_error_are_fitted_exactly(line_study):
    fit = calibrate.fit(line_study(LEAST_SQUARES + "fit = { slope = {}, level = {} }", x=X, y=7 + 0.5 * X))
    assert fit.estimates["value"].tolist()[:2] == pytest.approx([0.5, 7], rel=1e-6)


def test_a_missing_standard_error_has_its_reason(line_study):
    text = LEAST_SQUARES + 'set.slope = "a * b + 0 * idle"\n[fit]\na.lower = 0\nb.lower = 0\nidle = {}\nlevel.lower = 5'
    estimates = calibrate.fit(line_study(text, x=X, y=Y)).estimates
    assert estimates["stderr"].iloc[:4].isna().all()
    assert estimates.loc["a", "reason"] == "the data fix it only together with b"
    assert "do not depend on it" in estimates.loc["idle", "reason"]
    assert "edge of its range" in estimates.loc["level", "reason"]


def test_priors_under_which_nothing_can_give_the_data_are_explained(line_study):
    text = 'observe.y = { column = "y", mean = "-y", likelihood = "poisson" }\nfit.slope.prior = "gamma(2, 1)"'
    with pytest.raises(InputError, match=r"none of .* observe.y expects -\d"):
        calibrate.fit(line_study(text, x=X, y=X))
    exploding = '[parameters]\nslope = 1\n[initial]\ny = 1\n[equations]\ny = "log(-slope) * y"'
    with pytest.raises(InputError, match="cannot be solved"):
        calibrate.fit(line_study(text, exploding, x=X, y=X))
