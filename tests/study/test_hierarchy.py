"""Priors that name other fitted quantities."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate import Code, InputError, load_study
from calibrate.inference.density.problem import Problem
from calibrate.inference.posterior.sampling import non_centred, sample

# The eight schools of Rubin (1981).
EFFECTS, ERRORS = np.array([28, 8, -3, 7, -1, 1, 18, 12]), np.array([15, 10, 16, 11, 9, 11, 10, 18])
STILL = {"parameters": {"spread": 2}, "initial": {"x": 1}, "equations": {"x": "0 * x"}}


def schools(errors=ERRORS, **keys):
    mean = " + ".join(f"(t == {day}) * theta[s{day}]" for day in range(1, 9))
    rows = pd.DataFrame({"day": np.arange(1, 9), "effect": EFFECTS, "error": errors})
    series = {"file": rows, "time": "day", "column": "effect", "mean": mean, "likelihood": "normal", "sd": "error"}
    fit = {
        "theta": {"by": "school", "prior": "normal(mu, tau)"},
        "mu": {"prior": "normal(0, 5)"},
        "tau": {"prior": "cauchy(0, 5)", "lower": 0},
    }
    model = STILL | {"strata": {"school": {"levels": [f"s{day}" for day in range(1, 9)], "compartments": ["x"]}}}
    return {"model": model, "start": 0, "data": {"calendar": False}, "observe": {"y": series}, "fit": fit} | keys


def one_value(**fit):
    series = {"file": pd.DataFrame({"day": [1, 2], "y": [0.4, 0.6]}), "time": "day", "column": "y", "mean": "a"}
    observe = {"y": series | {"likelihood": "normal", "sd": 1}}
    fit = {name: each if isinstance(each, dict) else {"prior": each} for name, each in fit.items()}
    return load_study({"model": STILL, "start": 0, "data": {"calendar": False}, "observe": observe, "fit": fit})


@pytest.mark.parametrize(
    ("moves", "errors"), [("mixture", ERRORS), ("hamiltonian", ERRORS), ("hamiltonian", ERRORS / 30)]
)
def test_the_sd_of_the_eight_schools_has_the_posterior_that_quadrature_gives(moves, errors):
    posterior = sample(Problem(load_study(schools(errors, sampler={"moves": moves}))), 1)
    taus = np.geomspace(1e-3, 200, 600)
    weights = [stats.multivariate_normal(cov=25 + np.diag(tau**2 + errors**2)).logpdf(EFFECTS) for tau in taus]
    shares = np.cumsum(np.exp(weights - np.max(weights)) * stats.cauchy(0, 5).pdf(taus) * taus)
    cuts = np.interp([0.05, 0.5, 0.95], shares / shares[-1], taus)
    assert posterior.converged
    for cut, share in zip(cuts, [0.05, 0.5, 0.95], strict=True):
        assert (posterior.values["tau"] < cut).mean() == pytest.approx(
            share, abs=4.5 * (share * (1 - share) / 1000) ** 0.5
        )


PRIORS = [
    {"prior": "normal(b, spread * c)"},
    {"prior": "normal(-9 * b, c)", "lower": 0},
    {"prior": "lognormal(log(b), c)"},
    {"prior": "gamma(1 / c, b)", "upper": 4},
    {"prior": "beta(9 * b, 1 + c)"},
    {"prior": "uniform(-b, c)"},
]


@pytest.mark.parametrize("entry", PRIORS, ids=[each["prior"] for each in PRIORS])
def test_both_forms_are_one_density_and_its_gradient_is_that_of_differences(entry):
    centred = Problem(one_value(a=entry, b="gamma(20, 20 / c)", c="lognormal(0, 0.2)"))
    problem, step = non_centred(centred), 1e-5
    points = np.random.default_rng(0).normal(0, 0.5, (6, 3))
    around = (points[:, None] + step * np.vstack([np.eye(3), -np.eye(3)])).reshape(-1, 3)

    def slopes(table):
        above, below = np.split(table.reshape(6, 6, -1), 2, axis=1)
        return (above - below) / (2 * step)

    volume = np.linalg.slogdet(slopes(centred.transform.points_of(problem.values(around))))[1]
    assert np.ptp(centred(centred.transform.points_of(problem.values(points))) + volume - problem(points)) < 1e-5
    np.testing.assert_allclose(problem.transform.points_of(problem.values(points)), points, atol=1e-7)
    np.testing.assert_allclose(problem.gradient(points)[1], slopes(problem(around))[..., 0], rtol=1e-4, atol=1e-5)


def test_draws_from_the_priors_are_joint():
    study = one_value(a="normal(b, 0.1)", b="normal(3, 1)")
    drawn = study.hierarchy.drawn(np.random.default_rng(0), 4000)
    assert np.std(drawn["a"] - drawn["b"]) == pytest.approx(0.1, rel=0.05)
    assert study.fitted["a"].quantile([0.16, 0.84]) == pytest.approx([2, 4], abs=0.05)


def test_a_run_is_reported_and_loaded_and_its_fit_ignores_the_priors(tmp_path):
    result = calibrate.run(schools(sampler={"ess": 200}), out=tmp_path)
    assert result.fit.estimates["value"].iloc[:8].tolist() == pytest.approx(EFFECTS, abs=1e-3)
    assert result.fit.converged and Code.FLAT_LIKELIHOOD not in [each.code for each in result.fit.notices]
    assert calibrate.load(tmp_path).draws.equals(result.draws)


@pytest.mark.parametrize(
    ("fit", "said"),
    [
        ({"a": "normal(b, 1)", "b": "normal(a, 1)"}, "circle"),
        ({"a": "normal(a, 1)"}, "circle"),
        ({"a": "normal(0, b)", "b": "normal(1, 1)"}, "lower = 0"),
        ({"a": "normal(x, 1)"}, "uses 'x'"),
        ({"a": "normal(0, spred)"}, "spread"),
    ],
)
def test_a_prior_that_cannot_be_is_refused(fit, said):
    with pytest.raises(InputError, match=said) as refusal:
        one_value(**fit)
    assert "fit." in str(refusal.value)
