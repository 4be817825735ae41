from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

import calibrate
from calibrate import InputError, profile
from calibrate.inference.density.problem import Problem
from calibrate.inference.mcmc.modes import find_modes
from calibrate.inference.optimise import polish as polish
from calibrate.inference.optimise.levenberg_marquardt import levenberg_marquardt
from calibrate.inference.posterior.sampling import fenced
from calibrate.study import load_study

X = np.arange(1.0, 11)
Y = 3 + 2 * X + np.random.default_rng(0).normal(0, 1, 10)
LEAST_SQUARES = 'start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal" }\n'
DECAY = 'start = 0\nobserve.y = { column = "y", mean = "a * exp(-b * t)", likelihood = "normal", sd = 0.2 }\n'
DECAYED = 50 * np.exp(-0.5 * X) + np.random.default_rng(0).normal(0, 0.2, 10)
WIDE = [
    "{ lower = -1e6, upper = 1e6 }",
    "{ lower = -1e6 }",
    "{ lower = 0, upper = 1e6 }",
    '{ prior = "normal(0, 1e6)" }',
    "{ start = 1e-9 }",
]
MASS_ACTION = """parameters = { beta = 0.002, gamma = 0.4 }
initial = { S = 762, y = 1 }
equations = { S = "-beta * S * y", y = "beta * S * y - gamma * y" }"""
IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
MEYER = [34780, 28610, 23650, 19630, 16370, 13720, 11540, 9744, 8261, 7030, 6005, 5147, 4427, 3820, 3307, 2872]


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
    assert row["stderr"] == pytest.approx(1, rel=1e-4)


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


@pytest.mark.parametrize("model_value", ["0.002", "5"])
@pytest.mark.parametrize("entry", ['prior = "uniform(0, 10)"', 'prior = "normal(0, 1)", lower = 0', "lower = 0"])
def test_a_small_rate_is_found_under_a_vague_prior(line_study, entry, model_value):
    text = LEAST_SQUARES + f"[fit]\nbeta = {{ {entry} }}\ngamma = {{ {entry} }}"
    study = line_study(text, MASS_ACTION.replace("0.002", model_value), x=np.arange(1, 15), y=IN_BED)
    for seed in range(3):
        fit = calibrate.fit(study, seed=seed)
        assert fit.rss == pytest.approx(4121.94, rel=1e-5)
        problem = fenced(Problem(fit.study), np.empty((0, 3)))
        peak = find_modes(problem, np.random.default_rng(seed), np.empty((0, 3)), 32).means[:1]
        assert problem.values(peak)["beta"] == pytest.approx(0.002188, rel=0.01)


@pytest.mark.parametrize("size", [1e-8, 1e5, 1e9])
def test_a_line_is_fitted_whatever_the_size_of_its_values(line_study, size):
    fit = calibrate.fit(line_study(LEAST_SQUARES + "fit = { slope = {}, level = {} }", x=X, y=size * Y))
    known = stats.linregress(X, Y)
    assert fit.converged
    assert (fit.estimates["value"][:2] / size).tolist() == pytest.approx([known.slope, known.intercept], rel=1e-5)
    assert fit.estimates.loc["slope", "stderr"] / size == pytest.approx(known.stderr, rel=1e-4)


@pytest.fixture
def meyer(line_study):
    text = """start = 0
    observe.y = { column = "y", mean = "b1 * exp(b2 / (t + b3))", likelihood = "normal" }
    fit = { b1.start = 2, b2.start = 400000, b3.start = 25000 }"""
    return line_study(text, x=np.arange(50, 130, 5), y=MEYER)


def test_nists_mgh10_is_solved_from_its_far_start(meyer):
    fit = calibrate.fit(meyer)
    assert fit.converged
    assert fit.estimates["value"].tolist()[:3] == pytest.approx([5.6096364710e-3, 6181.3463463, 345.22363462], rel=1e-4)
    assert fit.estimates["stderr"].tolist()[:3] == pytest.approx([1.5687892471e-4, 23.309021107, 0.784861035], rel=1e-3)


def test_a_search_that_is_cut_short_says_so_and_gives_no_errors(meyer, monkeypatch):
    monkeypatch.setattr(polish, "MOST_ROUNDS", 1)
    for module in ("multistart", "mle"):
        name = f"calibrate.inference.optimise.{module}.levenberg_marquardt"
        monkeypatch.setattr(name, partial(levenberg_marquardt, iterations=1))
    fit = calibrate.fit(meyer)
    assert fit.summary()["converged"] is False
    assert "not the best fit" in fit.summary()["warnings"][0]
    assert fit.estimates["stderr"].isna().all()


def test_starts_that_share_a_plateau_are_no_assurance(line_study):
    text = DECAY.replace("a * exp(-b * t)", "5 * (abs(b - 123.456) < 1e-6)") + "fit.b = {}"
    fit = calibrate.fit(line_study(text, x=X, y=0 * X + 5))
    assert (fit.converged, fit.starts_agreeing) == (False, 1)
    assert "plateau" in fit.warnings[0]


@pytest.mark.parametrize("entry", WIDE)
def test_wide_ranges_change_neither_the_fit_nor_the_first_guess_nor_the_profiles(line_study, entry):
    study = load_study(line_study(DECAY + f"[fit]\na = {entry}\nb = {entry}", x=X, y=DECAYED))
    known, covariance = optimize.curve_fit(
        lambda t, a, b: a * np.exp(-b * t), X, DECAYED, [50, 0.5], sigma=np.full(10, 0.2), absolute_sigma=True
    )
    errors, profiles = np.sqrt(np.diag(covariance)), profile(study)
    assert profiles.fit.converged
    assert profiles.fit.estimates["value"].tolist() == pytest.approx(known, rel=1e-5)
    assert profiles.fit.estimates["stderr"].tolist() == pytest.approx(errors, rel=1e-3)
    for end, sign in (("low", -1), ("high", 1)):
        assert ((profiles.table[end] - known) / errors).tolist() == pytest.approx([sign * 1.96] * 2, abs=0.06)
    problem = Problem(study)
    modes = find_modes(problem, np.random.default_rng(0), profiles.fit.point[None], 32)
    widths = np.linalg.norm(modes.factors[0], axis=1) * np.exp(problem.transform.log_jacobian(modes.means[0]))
    assert widths == pytest.approx(errors, rel=0.02)


def test_a_least_squares_profile_has_the_likelihood_ratio_interval(line_study):
    row = profile(line_study(LEAST_SQUARES + "fit = { slope = {}, level = {} }", x=X, y=Y)).table.loc["slope"]
    known = stats.linregress(X, Y)
    reach = known.stderr * np.sqrt(8 * np.expm1(3.84 / 10))
    assert [known.slope - row["low"], row["high"] - known.slope] == pytest.approx([reach, reach], rel=0.02)


@pytest.mark.parametrize(
    ("observed", "mean", "weight"),
    [
        ('mean = "exp(a + b * t)", likelihood = "poisson"', np.exp, lambda mean: mean),
        (
            'mean = "exp(a + b * t)", likelihood = "negbin", dispersion = 2',
            np.exp,
            lambda mean: mean / (1 + mean / 2),
        ),
        (
            'mean = "1 / (1 + exp(-a - b * t))", likelihood = "binomial", trials = 6',
            special.expit,
            lambda share: 6 * share * (1 - share),
        ),
    ],
)
def test_counts_have_the_standard_errors_of_a_generalised_linear_model(line_study, observed, mean, weight):
    text = f'start = 0\nobserve.y = {{ column = "y", {observed} }}\nfit = {{ a = {{}}, b = {{}} }}'
    estimates = calibrate.fit(line_study(text, x=X, y=[0, 0, 1, 0, 2, 1, 0, 5, 3, 6])).estimates
    design = np.column_stack([np.ones(10), X])
    information = design.T * weight(mean(design @ estimates["value"].to_numpy())) @ design
    assert estimates["stderr"].tolist() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(information))), rel=1e-4)


def test_a_dispersion_has_the_standard_error_of_its_observed_information(line_study):
    counts = np.array([0, 14, 3, 1, 9, 0, 22, 5, 2, 7])
    text = """start = 0
    observe.y = { column = "y", mean = "a", likelihood = "negbin", dispersion = "k" }
    fit = { a.lower = 0, k.lower = 0 }"""
    k, error = calibrate.fit(line_study(text, x=X, y=counts)).estimates.loc["k", ["value", "stderr"]]
    information = np.sum(special.polygamma(1, k) - special.polygamma(1, counts + k) - 1 / k + 1 / (k + counts.mean()))
    assert error == pytest.approx(information**-0.5, rel=1e-3)
