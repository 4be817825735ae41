"""A fit in lmfit's terms, against NIST's certified values, plain lmfit with scipy's solver, and profiles."""

import pickle
import tomllib

import lmfit
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import calibrate
from calibrate import InputError
from calibrate.inference.estimates.minimizer import lmfit_names
from calibrate.inference.optimise import methods, mle

LEAST_SQUARES = 'start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal" }\n'
BOXBOD = {
    "model": 'parameters = { b1 = 1, lambda = 1 }\ninitial.y = 0\nequations.y = "lambda * (b1 - y)"',
    "text": LEAST_SQUARES + "fit = { b1 = { lower = 0 }, lambda = { lower = 0 } }",
    "x": [1, 2, 3, 5, 7, 10],
    "y": [109, 149, 149, 191, 213, 224],
}
RAT42 = {
    "model": """parameters = { b1 = 100, b2 = 1, b3 = 0.1 }
    initial.y = "b1 / (1 + exp(b2))"
    equations.y = "b3 * y * (1 - y / b1)" """,
    "text": LEAST_SQUARES + "fit = { b1 = { lower = 0 }, b2 = { lower = 0 }, b3 = { lower = 0 } }",
    "x": [9, 14, 21, 28, 42, 57, 63, 70, 79],
    "y": [8.93, 10.80, 18.59, 22.33, 39.35, 56.11, 61.73, 64.62, 67.08],
}
# NIST's Statistical Reference Datasets: values, standard deviations, and the residual sum of squares.
CERTIFIED = [
    (BOXBOD, [213.80940889, 0.54723748542], [12.354515176, 0.10455993237], 1168.0088766),
    (
        RAT42,
        [72.462237576, 2.6180768402, 0.067359200066],
        [1.7340283401, 0.088295217536, 0.0034465663377],
        8.0565229338,
    ),
]
IN_BED = np.array([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4])


@pytest.fixture(scope="module")
def school_with(school_text):
    def study(more=None, **likelihood):
        document = tomllib.loads(school_text)
        document["observe"]["in_bed"] = {"column": "in_bed", "mean": "I", **likelihood}
        document["fit"] = {"beta": {"lower": 0, "upper": 5}, "gamma": {"lower": 0, "upper": 2}, **(more or {})}
        return calibrate.load_study(document | {"sampler": {"starts": 8}})

    return study


def infectious(beta, gamma):
    def slopes(_, y):
        return [-beta * y[0] * y[1] / 763, beta * y[0] * y[1] / 763 - gamma * y[1]]

    return integrate.odeint(slopes, [762, 1], np.arange(15), tfirst=True, rtol=1e-11, atol=1e-11)[1:, 1]


def ends(intervals):
    return np.array([[rows[0][1], rows[-1][1]] for rows in intervals.values()])


@pytest.mark.parametrize(("case", "values", "errors", "rss"), CERTIFIED, ids=["BoxBOD", "Rat42"])
def test_least_squares_has_nists_certified_values(line_study, case, values, errors, rss):
    fit = calibrate.fit(line_study(**case))
    result, rows = fit.lmfit, len(case["y"])
    assert [each.value for each in result.params.values()] == pytest.approx(values, rel=1e-6)
    assert [each.stderr for each in result.params.values()] == pytest.approx(errors, rel=1e-5)
    assert (result.ndata, result.nfree, len(result.residual)) == (rows, rows - len(values), rows)
    assert [result.chisqr, result.redchi] == pytest.approx([rss, rss / (rows - len(values))], rel=1e-7)
    assert (result.params["b1"].min, result.params["b1"].max) == (0, np.inf)
    assert result.log_likelihood == pytest.approx(fit.log_likelihood)
    assert f"# data points      = {rows}\n" in lmfit.fit_report(result)


def test_least_squares_is_as_in_plain_lmfit_with_scipys_solver(school_with):
    fit = calibrate.fit(school_with(likelihood="normal"))
    params = lmfit.create_params(beta={"value": 1.5, "min": 0, "max": 5}, gamma={"value": 0.5, "min": 0, "max": 2})
    plain = lmfit.Minimizer(lambda params: IN_BED - infectious(**params.valuesdict()), params)
    known = plain.minimize()
    for found in (fit.lmfit, fit.minimizer.minimize(params=params), fit.minimizer.least_squares(params)):
        for key in ("chisqr", "redchi", "aic", "bic", "ndata", "nvarys", "nfree", "covar"):
            assert getattr(found, key) == pytest.approx(getattr(known, key), rel=1e-4)
        assert found.residual == pytest.approx(known.residual, abs=0.01)
        assert found.params["beta"].correl == pytest.approx(known.params["beta"].correl, rel=1e-4)
    ours, theirs = (lmfit.conf_interval(*pair, sigmas=[0.95]) for pair in ((fit.minimizer, fit.lmfit), (plain, known)))
    assert ends(ours) == pytest.approx(ends(theirs), rel=2e-4)


LIKELIHOODS = {
    "least squares": {"likelihood": "normal"},
    "known sd": {"likelihood": "normal", "sd": 5},
    "poisson": {"likelihood": "poisson"},
    "fitted dispersion": {"likelihood": "negbin", "dispersion": "k", "more": {"k": {"lower": 0, "start": 5}}},
    "fitted sd": {"likelihood": "lognormal", "sd": "s", "more": {"s": {"lower": 0, "start": 0.3}}},
}


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_conf_interval_agrees_with_the_profiles(school_with, kind):
    profiles = calibrate.profile(school_with(**LIKELIHOODS[kind]))
    fit = profiles.fit
    # Only under least squares does the test have to be named.
    test = {"prob_func": fit.minimizer.likelihood_ratio} if kind == "least squares" else {}
    found = lmfit.conf_interval(fit.minimizer, fit.lmfit, sigmas=[0.95], **test)
    known = profiles.table.loc[list(found), ["low", "high"]].to_numpy()
    assert (np.abs(ends(found) - known) < 0.02 * np.ptp(known, axis=1, keepdims=True)).all()
    assert fit.lmfit.ndata == 14 and fit.lmfit.chisqr == pytest.approx(fit.rss)
    assert [each.stderr for each in fit.lmfit.params.values()] == list(fit.estimates.loc[list(found), "stderr"])


def test_a_fitted_dispersion_has_the_aic_and_the_interval_that_scipy_gives(school_with):
    def cost(beta, gamma, k):
        return -stats.nbinom.logpmf(IN_BED, k, k / (k + infectious(beta, gamma))).sum()

    fit = calibrate.fit(school_with(**LIKELIHOODS["fitted dispersion"]))
    lowest = cost(*fit.estimates["value"])
    assert [fit.lmfit.aic, fit.lmfit.bic] == pytest.approx([2 * lowest + 6, 2 * lowest + 3 * np.log(14)])
    for k in ends(lmfit.conf_interval(fit.minimizer, fit.lmfit, ["k"], [0.95]))[0]:
        held = optimize.minimize(lambda rates, k=k: cost(*rates, k), [1.7, 0.5], method="Nelder-Mead")
        assert held.fun - lowest == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=0.003)
    params = fit.lmfit.params.copy()
    params["k"].set(value=2, vary=False)
    for method in ("leastsq", "least_squares", "nelder"):
        again = fit.minimizer.minimize(method, params)
        own = cost(*again.params.valuesdict().values())
        assert again.chisqr - fit.lmfit.chisqr == pytest.approx(2 * (own - lowest), abs=1e-4)
        assert again.aic == pytest.approx(2 * own + 4) and again.params["k"].stderr is None
        assert own == pytest.approx(optimize.minimize(lambda rates: cost(*rates, 2), [1.7, 0.5]).fun, abs=1e-3)


def test_a_known_sd_gives_the_unscaled_covariance_of_regression_whichever_way_a_bound_faces(line_study):
    x = np.arange(1.0, 11)
    text = """start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal", sd = 3 }
    fit = { slope = { upper = 50 }, level = { lower = -50 } }"""
    result = calibrate.fit(line_study(text, x=x, y=3 + 2 * x + np.sin(9 * x))).lmfit
    design = np.column_stack([x, np.ones(10)]) / 3
    assert result.covar == pytest.approx(np.linalg.inv(design.T @ design), rel=1e-4)
    assert result.uvars["slope"].std_dev == pytest.approx(result.params["slope"].stderr)


def test_a_missing_standard_error_is_missing_in_lmfit_too(line_study):
    text = LEAST_SQUARES + 'set.slope = "a * b"\nfit = { a.lower = 0, b.lower = 0, level = {} }'
    fit = calibrate.fit(line_study(text, x=BOXBOD["x"], y=BOXBOD["y"]))
    assert [each.stderr is None for each in fit.lmfit.params.values()] == [True, True, False]
    assert "uncertainties could not be estimated" in lmfit.fit_report(fit.lmfit)


def test_names_change_only_where_lmfit_refuses_them():
    names = {"lambda": "lambda__", "lambda_": "lambda_", "I[child]": "I_child", "c[a, b]": "c_a_b", "gamma": "gamma"}
    assert lmfit_names(list(names)) == names
    lmfit.create_params(**dict.fromkeys(lmfit_names(["β", "β[0-4]", "β[0 4]", "1[a]"]).values(), 1.0))


def test_a_fit_pickles_with_its_lmfit_result_and_minimizer(line_study):
    fit = calibrate.fit(line_study(**BOXBOD))
    known = lmfit.conf_interval(fit.minimizer, fit.lmfit, [fit.lmfit_names["lambda"]], [1])
    other = pickle.loads(pickle.dumps(fit))
    assert lmfit.fit_report(other.lmfit) == lmfit.fit_report(fit.lmfit)
    assert lmfit.conf_interval(other.minimizer, other.lmfit, ["lambda_"], [1]) == known


@pytest.mark.parametrize("method", [*methods.OF_RESIDUALS, *methods.LOCAL, *methods.GLOBAL])
def test_each_method_finds_nists_optimum_from_afar(line_study, monkeypatch, method):
    # Without our own descent, the method has all the work to do.
    monkeypatch.setattr(
        mle,
        "_searched",
        lambda part, *_: mle.Searched(part.coordinates, part.density.transform.start[None], 2, 2, True),
    )
    monkeypatch.setattr(methods, "MOST_GLOBAL_SOLVES", 400)
    text = """start = 0\nobserve.y = { column = "y", mean = "y", likelihood = "normal", sd = 17 }
    fit = { b1 = { lower = 0, upper = 1000, start = 150 }, lambda = { lower = 0, upper = 5, start = 1 } }"""
    fit = calibrate.fit(line_study(**BOXBOD | {"text": text}), method=method)
    assert fit.converged and list(fit.estimates["value"]) == pytest.approx(CERTIFIED[0][1], rel=2e-3)
    assert fit.lmfit.method == fit.summary()["method"] == method and fit.lmfit.nfev > 3


@pytest.mark.parametrize("method", ["nedler", "newton", "emcee", "differential_evolution"])
def test_a_method_that_cannot_work_is_refused_with_those_that_can(line_study, method):
    with pytest.raises(InputError, match=f"'{method}' .*Choose from 'least_squares', .*'basinhopping'\\.$"):
        calibrate.fit(line_study(**BOXBOD), method=method)


def test_the_command_takes_a_method(write_study, calibrate_command, tmp_path):
    command = "fit", write_study(**BOXBOD), "--out", tmp_path / "out", "--method"
    assert calibrate_command(*command, "nelder")[0] == 0 and calibrate.load(tmp_path / "out").lmfit.method == "nelder"
    code, _, said = calibrate_command(*command, "brute")
    assert code == 2 and "'nelder'" in said
