import numpy as np
import pytest
from scipy import stats

import calibrate
from calibrate.codes import Code
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.inference.posterior.warnings import posterior_notices

X = np.arange(1.0, 41)
NOISE = np.random.default_rng(0).normal(0, 1, 40)
NORMAL = 'start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal", sd = 1 }\n'
PRODUCT = (
    NORMAL
    + """
set.slope = "a * b + 1e-6 * faint"
[fit]
a.prior = "lognormal(0, 1)"
b.prior = "lognormal(0, 1)"
faint.prior = "normal(0, 1)"
level.prior = "normal(0, 10)"
"""
)


def posterior(study):
    return posterior_of(study, 0)[1]


def test_a_poisson_rate_has_its_conjugate_posterior(line_study):
    text = """observe.y = { column = "y", mean = "total(gain)", likelihood = "poisson" }
    fit.slope.prior = "gamma(2, 0.5)"
    derive = { twice = "2 * slope", at_end = "y", gained = "total(gain) - twice" }
    sampler.ess = 4000"""
    result, known = posterior(line_study(text, x=X[:3], y=[1, 0, 4])), stats.gamma(7, scale=1 / 3.5)
    assert result.table.loc["slope", ["mean", "sd"]].tolist() == pytest.approx([known.mean(), known.std()], abs=0.045)
    assert result.table.loc["slope", "ess"] >= 4000
    assert result.draws["at_end"].to_numpy() == pytest.approx(1 + 3 * result.draws["slope"])
    assert result.draws["gained"].to_numpy() == pytest.approx(result.draws["slope"])


def test_surveys_and_counts_are_fitted_together(line_study):
    text = """observe.cases = { column = "y", mean = "10 * total(gain)", likelihood = "poisson" }
    observe.survey = { column = "positive", mean = "slope", likelihood = "binomial", trials = "tested" }
    fit.slope.prior = "beta(1, 1)" """
    result = posterior(line_study(text, x=[1, 2], y=[2, 5], positive=[None, 12], tested=[None, 20]))
    grid = np.linspace(0, 1, 1001)
    density = stats.poisson(20 * grid).pmf(7) * stats.binom(20, grid).pmf(12)
    assert result.table.loc["slope", "mean"] == pytest.approx(grid @ density / density.sum(), abs=0.01)


def test_the_boarding_school_posterior_is_the_published_one(school):
    table = posterior(school).table  # Grinsztajn and others' Stan case study
    assert table.loc[["beta", "gamma", "R0"], "mean"].tolist() == pytest.approx([1.735, 0.542, 3.222], rel=0.01)


def test_verdicts_tell_data_from_prior_and_catch_a_product(line_study):
    study = line_study(PRODUCT, x=X, y=5 + 2 * X + NOISE)
    verdicts, profiles = posterior(study).verdicts, calibrate.profile(study).table
    wanted = {"a": "together", "b": "together", "faint": "prior", "level": "data"}
    assert {name: verdict.kind for name, verdict in verdicts.items()} == wanted == profiles["kind"].to_dict()
    assert str(verdicts["a"]) == profiles.loc["a", "verdict"] == "fixed by the data only together with b"
    known = stats.linregress(X, 5 + 2 * X + NOISE).intercept + 1.96 * np.sqrt(
        1 / 40 + X.mean() ** 2 / (40 * X.var())
    ) * np.array([-1, 1])
    assert profiles.loc["level", ["low", "high"]].tolist() == pytest.approx(known, abs=0.01)


def test_the_sensitivity_to_a_prior_is_what_moving_it_does(line_study):
    before, after = (
        posterior(line_study(NORMAL + f'fit.level.prior = "normal({mean}, 0.5)"', x=X[:4], y=2 * X[:4]))
        for mean in (0, 0.5)
    )
    moved = (after.table.loc["level", "mean"] - before.table.loc["level", "mean"]) / before.table.loc["level", "sd"]
    assert before.verdicts["level"].shifts["level"] == pytest.approx(moved, abs=0.12)
    assert before.verdicts["level"].prior_share == pytest.approx(0.5, abs=0.07)


def test_ghanas_r0_is_fixed_only_together_with_its_reporting_fraction():
    mean = "rho * total(onset / N) * population"
    study = {
        "model": "ghana-seirs",
        "initial": "equilibrium",
        "data": {"dataset": "ghana-thesis", "time": "year"},
        "observe": {"cases": {"column": "infected", "mean": mean, "likelihood": "negbin", "dispersion": 6}},
        "fit": {"Lambda_m": {"prior": "lognormal(log(4e6), 1)"}, "rho": {"prior": "beta(4, 12)"}},
    }
    wanted = "fixed by the data only together with rho"
    assert calibrate.profile(study).table.loc["R0", "verdict"] == wanted
    assert str(posterior(calibrate.load_study(study)).verdicts["R0"]).endswith("rho")


def test_a_profile_goes_on_past_points_where_the_model_fails(line_study):
    text = NORMAL + 'set.slope = "2 + 1e-9 * log(abs(hole - 1) - 0.4)"\nfit.hole.prior = "normal(0, 1)"'
    profiles = calibrate.profile(line_study(text, x=X, y=1 + 2 * X + NOISE))
    solved = profiles.points.dropna(subset="fall")["value"]
    assert profiles.points["fall"].isna().any() and any("failed" in each for each in profiles.warnings)
    assert solved.min() < 0.6 and solved.max() > 1.4


def messages(result):
    return {(each.code, each.place.key): each.message for each in posterior_notices(result)}


def test_separate_modes_are_reported_with_their_shares(line_study):
    text = NORMAL + 'set.slope = "root^2"\nfit.root.prior = "normal(0.5, 2)"'
    result = posterior(line_study(text, x=X, y=1 + 4 * X + NOISE))
    assert (result.draws["root"] > 0).mean() == pytest.approx(1 / (1 + np.exp(-0.5)), abs=0.06)
    assert "2 separate modes" in messages(result)[Code.MULTIMODAL, "fit.root"]


def test_a_parameter_that_nothing_bounds_is_not_called_converged(line_study):
    result = posterior(
        line_study(NORMAL + 'set.slope = "2 + 1 / (1 + loose)"\nfit.loose.lower = 0', x=X[:5], y=1 + 2.3 * X[:5])
    )
    assert not result.converged
    assert "no limit on loose" in messages(result)[Code.IMPROPER_POSTERIOR, "fit.loose"]


def test_checks_notice_streaks_misfit_and_a_prior_in_conflict(line_study):
    study = line_study(NORMAL + 'fit.slope.prior = "normal(1.9, 0.01)"', x=X, y=1 + 2 * X + 3 * np.sin(X / 3))
    found = messages(posterior(study))
    assert "streaks" in found[Code.AUTOCORRELATION, "observe.y"]
    assert "scatters more" in found[Code.OVERDISPERSION, "observe.y"]
    assert "tail of its prior" in found[Code.PRIOR_CONFLICT, "fit.slope"]
    assert not messages(posterior(line_study(NORMAL + 'fit.slope.prior = "normal(2, 1)"', x=X, y=1 + 2 * X + NOISE)))


def test_failed_solves_are_counted_and_cut_from_the_posterior(line_study):
    text = NORMAL + 'set.slope = "2 + 1e-9 * sqrt(side)"\nfit.side.prior = "normal(0, 1)"'
    result = posterior(line_study(text, x=X[:5], y=1 + 2 * X[:5]))
    assert result.draws["side"].min() >= 0 and result.problem.solves["failed"] > 0
    assert "could not be solved" in messages(result)[Code.FAILED_SOLVES, "fit"]


def test_a_closed_population_that_starts_with_many_cases_gets_a_warning_about_r0(line_study):
    model = """infected = ["I"]
    parameters = { beta = 0.12 }
    initial = { S = 0.8, I = 0.2 }
    flows.infection = { from = "S", to = "I", rate = "beta * S * I", new_infection = true }
    flows.recovery = { from = "I", to = "S", rate = "0.1 * I" }"""
    text = """initial = "equilibrium"
    observe.y = { column = "y", mean = "I", likelihood = "normal", sd = 0.001 }
    fit.beta.prior = "uniform(0, 1000)" """
    found = messages(posterior(line_study(text, model, x=[1, 2], y=[0.2, 0.2])))
    assert len(found) == 1 and "about 1.25, not 1." in found[Code.CLOSED_POPULATION, "disease_free"]
