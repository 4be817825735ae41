"""Every command on a stochastic study, against the exact posterior of a tiny outbreak. The data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import calibrate
from calibrate import Code
from calibrate.inference.mcmc import checkpoints
from calibrate.inference.posterior.sampling import posterior_of
from calibrate.inference.stochastic.response_surface import maximum

PEOPLE, DAYS = 10, 2
MODEL = {
    "infected": ["I"],
    "parameters": {"beta": 0.5},
    "initial": {"S": PEOPLE - 3, "I": 3},
    "disease_free": {"S": PEOPLE},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": f"beta * S * I / {PEOPLE}", "new_infection": True},
        "recovery": {"from": "I", "to": "S", "rate": "I / 4"},
    },
}
ILL, ENDED = [4, 6, 5, 7, 3, 5, 2, 4], [4, 3, 1, 0, 0, 0, 0, 0]
GRID, INFECTED = np.linspace(0.05, 1.5, 146), np.arange(PEOPLE + 1)


def study(ill=ILL, **keys):
    rows = [{"day": DAYS * (index + 1), "ill": each} for index, each in enumerate(ill)]
    return {
        "model": MODEL,
        "process": "stochastic",
        "start": 0,
        "data": {"rows": rows, "time": "day", "calendar": False},
        "observe": {"ill": {"column": "ill", "mean": "I", "likelihood": "poisson"}},
        "fit": {"beta": {"prior": "uniform(0.05, 1.5)"}},
        "sampler": {"ess": 400},
    } | keys


def moves(beta, days=DAYS):
    up, down = beta * INFECTED * (PEOPLE - INFECTED) / PEOPLE, INFECTED / 4
    return expm(days * (np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)))


def joint(ill):
    """[beta, infected at the end]: the chance of that state and of the data."""
    found = []
    for beta in GRID:
        chances, step = np.eye(PEOPLE + 1)[3], moves(beta)
        for each in ill:
            chances = chances @ step * stats.poisson.pmf(each, INFECTED)
        found.append(chances)
    return np.array(found)


def later(ill, days, factor=1.0):
    """The posterior of the number infected, some days after the data."""
    chances = sum(own @ moves(factor * beta, days) for beta, own in zip(GRID, joint(ill), strict=True))
    return chances / chances.sum()


PLAN = {
    "scenarios": {"less": {"set": {"beta": "beta / 2"}}, "same": {"set": {"beta": "1 * beta"}}},
    "projection": {"until": 36},
    "derive": {"balance": "3 + total(infection) - total(recovery) - I", "left": "I"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("run")


@pytest.fixture(scope="module")
def result(folder):
    return calibrate.run(study(**PLAN), out=folder)


def test_the_posterior_and_the_best_fit_are_the_exact_ones(result):
    likelihood = joint(ILL).sum(axis=1)
    mean = np.average(GRID, weights=likelihood)
    sd = np.sqrt(np.average((GRID - mean) ** 2, weights=likelihood))
    assert result.converged and not result.warnings
    assert result.table.loc["beta", ["mean", "sd"]].tolist() == pytest.approx([mean, sd], abs=0.15 * sd)
    fit = result.fit
    assert fit.converged and fit.estimates.loc["beta", "value"] == pytest.approx(
        GRID[likelihood.argmax()], abs=0.2 * sd
    )
    assert fit.log_likelihood == pytest.approx(np.log(likelihood.max()), abs=0.1) and fit.log_likelihood_error < 0.03
    curvature = -np.diff(np.log(likelihood), 2)[likelihood.argmax() - 1] / 0.01**2
    assert fit.estimates.loc["beta", "stderr"] == pytest.approx(curvature**-0.5, rel=0.25)


def test_derived_quantities_and_scenarios_go_on_from_the_filtered_state(result):
    assert (result.draws["balance"] == 0).all()
    assert result.draws["left"].mean() == pytest.approx(later(ILL, 0) @ INFECTED, abs=0.25)
    scenarios, rates = result.summary()["scenarios"], INFECTED * (PEOPLE - INFECTED) / PEOPLE
    assert scenarios["same"]["cases_averted"]["sd"] == 0
    for name, factor in (("baseline", 1.0), ("less", 0.5)):
        chances, expected = joint(ILL) / joint(ILL).sum(), 0.0
        for beta, own in zip(factor * GRID, chances, strict=True):
            half, whole = moves(beta, 0.25), moves(beta, 0.5)
            expected += sum(0.5 * beta * own @ half @ np.linalg.matrix_power(whole, n) @ rates for n in range(40))
        assert scenarios[name]["cases"]["mean"] == pytest.approx(expected, rel=0.1)


def test_a_saved_run_loads_and_projects_as_it_was(result, folder):
    loaded, summary = calibrate.load(folder), json.loads((folder / "summary.json").read_text())
    assert not loaded.warnings and loaded.projections.equals(result.projections)
    assert loaded.fit.summary() == result.fit.summary() and summary["fit"]["estimates"]["beta"]["monte_carlo_error"] > 0
    assert summary["process"]["particles"] == loaded.study.stochastic.particles
    assert calibrate.project(folder).summary()["scenarios"]["less"]["cases"] == summary["scenarios"]["less"]["cases"]
    assert "particles" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_stopped_run_resumes_exactly(result, tmp_path, monkeypatch):
    def stop(stage, share):
        if stage == "Sampling":
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", -1.0)
    with pytest.raises(KeyboardInterrupt):
        calibrate.run(study(**PLAN), out=tmp_path, progress=stop)
    assert calibrate.run(study(**PLAN), out=tmp_path, resume=True).draws.equals(result.draws)


def test_a_forecast_is_the_exact_one():
    ahead = calibrate.forecast(study(), horizon=5)
    known = later(ILL, 5 * DAYS)
    assert not ahead.warnings and ahead.samples["ill"][:, -1].mean() == pytest.approx(known @ INFECTED, abs=0.35)
    assert ahead.chance_of_zero("ill")[-1] == pytest.approx(known @ np.exp(-INFECTED), abs=0.04)


def test_a_prior_may_name_another_fitted_quantity():
    fit = {"level": {"prior": "normal(-1, 0.3)"}, "beta": {"prior": "lognormal(level, 0.2)"}}
    weights = joint(ILL).sum(axis=1) * stats.lognorm.pdf(GRID, np.hypot(0.3, 0.2), scale=np.exp(-1))
    best, posterior = posterior_of(calibrate.load_study(study(fit=fit)), 1)
    draws = posterior.values["beta"]
    assert posterior.converged and draws.mean() == pytest.approx(
        np.average(GRID, weights=weights), abs=0.2 * draws.std()
    )
    assert best.log_likelihood == pytest.approx(np.log(joint(ILL).sum(axis=1).max()), abs=0.15)


def test_an_outbreak_that_has_died_out_stays_out_although_R0_is_above_one():
    keys = {"fit": {"beta": {"prior": "uniform(1, 1.5)"}}, "projection": {"until": 1200, "draws": 100}}
    found = calibrate.run(study([3, 1, *[0] * 8], **keys))
    assert found.table.loc["R0", "q05"] > 4 and found.decisions.extinction("baseline", draws=100).probability > 0.97
    assert found.summary()["scenarios"]["baseline"]["cases"]["q95"] == 0


def test_a_degenerate_filter_is_told_and_does_not_converge():
    sharp = {"ill": {"column": "ill", "mean": "I", "likelihood": "normal", "sd": 0.1}}
    found = calibrate.forecast(study(observe=sharp, stochastic={"particles": 4}))
    assert not found.converged and Code.DEGENERATE_FILTER in {each.code for each in found.notices}


def test_data_that_no_path_can_give_are_named():
    trials = {"ill": {"column": "ill", "mean": "0.5", "likelihood": "binomial", "trials": "I"}}
    with pytest.raises(calibrate.InputError, match=r"no path gives 11 in observe\.ill at .*4"):
        calibrate.fit(study([1, 11, 2], observe=trials, stochastic={"particles": 20}))


def test_what_needs_a_smooth_likelihood_is_refused(result):
    for ask in (calibrate.profile, lambda each: calibrate.fit(each, method="nelder"), lambda _: result.fit.lmfit):
        with pytest.raises(calibrate.InputError, match=r"particle filter|no residuals") as error:
            ask(study())
        assert error.value.code is Code.NOT_APPLICABLE


def test_log_posterior_is_the_filters():
    density, known = calibrate.log_posterior(study(stochastic={"particles": 2000})), np.log(joint(ILL)[45].sum())
    assert density.log_likelihood_at({"beta": GRID[45]}) == pytest.approx(known, abs=0.1)
    assert density.log_likelihood(density.unconstrain(GRID[45:46])) == pytest.approx(known, abs=0.2)


@pytest.mark.slow
def test_simulation_based_calibration_passes():
    assert calibrate.sbc(study(), data_sets=40).passed


@pytest.mark.slow
def test_studies_are_compared_and_back_tested():
    found = calibrate.compare([study([*ILL, *ENDED]), study([*ILL, *ENDED], process="deterministic")], origins=2)
    assert found.table.index[0].endswith("1") and pd.notna(found.table["relative_wis"]).all()


def test_the_maximum_of_a_noisy_function_is_found_from_afar_with_its_errors():
    rng, top = np.random.default_rng(0), np.array([1.0, -2.0, 0.0])
    precision = np.array([[100.0, 60, 0], [60, 50, 0], [0, 0, 0]])

    def noisy(points):
        return -0.5 * np.sum((points - top) @ precision * (points - top), axis=1) + rng.normal(0, 0.5, len(points))

    found = [maximum(noisy, np.zeros(3), np.eye(3) / 3, 0.5, rng) for _ in range(40)]
    assert all(each.reached for each in found) and np.mean([np.isnan(each.variances[2]) for each in found]) > 0.9
    variances = np.nanmean([each.variances[:2] for each in found], axis=0)
    assert variances == pytest.approx(np.diag(np.linalg.inv(precision[:2, :2])), rel=0.1)
    errors = [(each.point - top)[:2] / np.sqrt(each.monte_carlo_variances[:2]) for each in found]
    assert 0.7 < np.sqrt(np.nanmean(np.square(errors))) < 1.6
