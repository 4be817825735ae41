"""The search finds the best fit, or says that it may not have. All data are synthetic."""

import numpy as np
import pytest
from scipy import optimize

import calibrate
from calibrate import Code
from calibrate.inference.density.problem import Problem
from calibrate.inference.estimates import estimate
from calibrate.inference.mcmc.modes import find_modes
from calibrate.inference.optimise import levenberg_marquardt as descent
from calibrate.inference.optimise.surface import Surface

X = np.linspace(0.5, 20, 40) + np.random.default_rng(1).uniform(0, 0.4, 40)
NOISE = np.random.default_rng(0).normal(0, 0.1, (2, 40))
WAVES = np.sin([[2.3], [0.7]] * X) + NOISE


def study(**means):
    lines = [
        f'observe.{name} = {{ column = "{name}", mean = "{mean}", likelihood = "normal", sd = 0.1 }}\n'
        for name, mean in means.items()
    ]
    return "start = 0\n" + "".join(lines)


def between(low, high, *names):
    return "".join(f"fit.{name} = {{ lower = {low}, upper = {high} }}\n" for name in names)


def best_frequency(values):
    grid = np.linspace(0.1, 5, 50_000)
    return grid[((np.sin(grid[:, None] * X) - values) ** 2).sum(axis=1).argmin()]


def test_each_part_finds_its_own_narrow_optimum_alike_on_any_number_of_cores(line_study, monkeypatch):
    text = study(p="sin(a * t)", q="sin(b * t)") + between(0.1, 5, "a", "b")
    loaded = line_study(text, x=X, p=WAVES[0], q=WAVES[1])
    fit = calibrate.fit(loaded)
    assert fit.confirmed and fit.summary()["confirmed"] and not fit.warnings
    assert fit.estimates["value"].tolist() == pytest.approx([best_frequency(each) for each in WAVES], abs=1e-4)
    monkeypatch.setenv("CALIBRATE_THREADS", "3")
    assert calibrate.fit(loaded).summary() == fit.summary()


def test_a_long_search_reports_progress_and_is_alike_on_any_number_of_cores(line_study, monkeypatch):
    text = study(p="sin(a * t) + sin(b * t + 1)") + between(0.1, 3, "a", "b")
    problem, shares = Problem(line_study(text, x=X, p=WAVES[0] + np.sin(0.7 * X + 1))), []
    fit = estimate(problem, 1, progress=lambda _, share: shares.append(share))
    assert fit.confirmed and fit.estimates["value"].tolist() == pytest.approx([2.3, 0.7], abs=0.01)
    assert fit.starts > 64 and 0 < shares[0] <= shares[-1] < 1
    monkeypatch.setenv("CALIBRATE_THREADS", "3")
    assert estimate(problem, 1).summary() == fit.summary()


@pytest.mark.parametrize("seed", range(3))
def test_a_spent_budget_gives_a_warning_that_names_only_the_doubtful_part(line_study, tmp_path, seed):
    text = study(p="sin(a * t) + sin(b * t)", q="c * t") + between(1, 500, "a", "b") + "fit.c = {}\n"
    text += "sampler = { starts = 4, most_starts = 20 }"
    fit = calibrate.fit(line_study(text, x=X, p=WAVES[0], q=X + NOISE[1]), seed=seed)
    assert [each.code for each in fit.notices] == [Code.UNCONFIRMED_OPTIMUM]
    assert "fit of a, b was not" in fit.warnings[0] and fit.starts == 20
    calibrate.save(fit, tmp_path / "out")
    assert fit.converged and not fit.confirmed and not calibrate.load(tmp_path / "out").confirmed


def test_an_easy_problem_takes_one_batch(line_study):
    fit = calibrate.fit(line_study(study(p="exp(a) * t") + "fit.a = {}", x=X, p=X + NOISE[0]))
    assert fit.confirmed and fit.starts == 32


def test_the_budget_can_be_given_in_the_call(line_study, tmp_path):
    loaded = line_study(study(p="sin(a * t)") + between(1, 500, "a"), x=X, p=WAVES[0])
    calibrate.save(calibrate.fit(loaded, most_starts=5), tmp_path / "out")
    assert calibrate.load(tmp_path / "out").starts == 5
    with pytest.raises(calibrate.InputError, match="most_starts"):
        calibrate.fit(loaded, most_starts=0)


def test_a_descent_lands_on_one_bound_and_leaves_another(line_study):
    text = study(p="a * t + b * sqrt(t)") + between(1e-5, 1e5, "a") + between(1e-5, 0.5, "b")
    problem = Problem(line_study(text, x=X, p=2 * X + np.sqrt(X) + NOISE[0]))
    surface = Surface(problem, np.zeros_like, boxed=True)
    end = descent.levenberg_marquardt(surface, np.array([[surface.high[0], -3.0]]), rival=None).points
    design, seen = np.column_stack([X, np.sqrt(X)]), problem.observations[0].values
    known = optimize.lsq_linear(design, seen, ([1e-5, 1e-5], [1e5, 0.5]), method="bvls").x
    assert known[1] == 0.5
    np.testing.assert_allclose(problem.transform.constrain(surface.outer(end))[0], known, rtol=1e-5)


@pytest.mark.parametrize("sd", ["0.1", '"w"'])
def test_partners_are_only_those_of_the_same_null_direction(line_study, sd):
    """With a fitted sd, the two series are one part."""
    text = study(p="exp(a + b) * t", q="exp(c + d) * t").replace("0.1", sd) + between(-2, 2, *"abcd")
    fit = calibrate.fit(line_study(text + "fit.w.lower = 0" * ("w" in sd), x=X, p=X + NOISE[0], q=X + NOISE[1]))
    assert fit.estimates["reason"].tolist()[:4] == [f"the data fix it only together with {name}" for name in "badc"]


def test_the_ends_of_the_fit_lead_to_every_mode(line_study):
    text = study(p="a ** 2 * b ** 2 * t + b ** 2") + "".join(f'fit.{name}.prior = "normal(0, 2)"\n' for name in "ab")
    problem = Problem(line_study(text, x=X, p=X + 1 + NOISE[0]))
    for seed in range(3):
        modes = find_modes(problem, np.random.default_rng(seed), estimate(problem, seed).hints, 32)
        assert sorted(problem.transform.constrain(modes.means).round().tolist()) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def test_a_long_drift_has_the_estimates_of_ridge_regression_on_the_log_scale(line_study):
    times = np.arange(0.0, 71)
    seen = np.exp(np.sin(times / 9) + np.random.default_rng(0).normal(0, 0.1, 71))
    text = """start = 0
    observe.p = { column = "p", mean = "slope", likelihood = "lognormal", sd = 0.1 }
    drift.slope = { sd = 2, every = 1 }
    fit.slope.prior = "lognormal(0, 1)" """
    fit = calibrate.fit(line_study(text, x=times, p=seen))
    design = np.column_stack([np.ones(71), np.tril(np.ones((71, 70)), -1) * 2 / np.sqrt(365.25)]) / 0.1
    covariance = np.linalg.inv(design.T @ design + np.diag([0] + [1] * 70))
    known, steps = covariance @ design.T @ np.log(seen) / 0.1, fit.estimates.iloc[1:]
    assert fit.confirmed and fit.starts < 32
    np.testing.assert_allclose(steps["value"], known[1:], atol=0.01)
    np.testing.assert_allclose(steps["stderr"], np.sqrt(np.diag(covariance))[1:], rtol=1e-3)
