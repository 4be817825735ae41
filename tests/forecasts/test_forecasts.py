"""Forecasts, back-tests and comparisons, on synthetic series."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.forecasts.baselines import seasonal_autoregression, seasonal_naive, straight_line
from calibrate.forecasts.forecasting import with_future
from calibrate.forecasts.scores import LEVELS, weighted_interval_score
from calibrate.inference.density.problem import Problem

SEASONAL = """
fit.slope.prior = "lognormal(2.5, 1)"
season.slope = {}
[observe.cases]
column = "cases"
mean = "total(gain)"
likelihood = "lognormal"
sd = 0.05
discrepancy = [{ sd = 0.2, memory = 85 }]
"""
RAINY = """
observe.cases = { column = "cases", mean = "total(gain) * complete", likelihood = "negbin", dispersion = 20 }
covariates.wet = { column = "rain", standardise = true, interpolate = "linear" }
set.slope = "slope * exp(0.2 * wet)"
drift.slope = { every = "3 years", sd = 0.1 }
fit.slope.prior = "lognormal(2.5, 1)"
"""


@pytest.mark.parametrize("observed", [-3.0, 0.2, 1.4])
def test_the_score_is_the_weighted_sum_of_interval_scores(observed):
    quantiles = stats.norm.ppf(LEVELS)
    alphas, low, high = 2 * LEVELS[:11], quantiles[:11], quantiles[:11:-1]
    intervals = high - low + 2 / alphas * (np.maximum(low - observed, 0) + np.maximum(observed - high, 0))
    assert weighted_interval_score(quantiles, observed) == pytest.approx(
        (abs(observed) / 2 + alphas / 2 @ intervals) / 11.5
    )


def test_the_naive_forecast_is_last_years_value_or_the_year_befores():
    history = np.array([1.0, 2, 3, 4, 2, np.nan, 4, 5])
    assert seasonal_naive(history, 4, 1)[:2] == (2, 1)
    assert seasonal_naive(history, 4, 2)[:2] == pytest.approx((2, np.sqrt(2)))
    assert seasonal_naive(history, 12, 3)[0] == 5


def test_the_seasonal_autoregression_recovers_its_own_process():
    random, errors = np.random.default_rng(0), [0.0]
    for shock in random.standard_normal(11_999):
        errors.append(0.6 * errors[-1] + shock)
    mean, sd, _ = seasonal_autoregression(np.arange(12_000) % 12 + np.array(errors), 12, 2)
    assert (mean, sd) == pytest.approx((1 + 0.36 * errors[-1], np.sqrt(1.36)), abs=0.1)


def test_a_forecast_is_written_in_the_hubverse_layout_and_starts_from_the_last_value(
    write_study, calibrate_command, seasonal_cases, tmp_path
):
    def medians(factor):
        cases = seasonal_cases["cases"] * np.where(seasonal_cases.index == 59, factor, 1)
        path = write_study(SEASONAL, calendar=True, month=seasonal_cases["month"], cases=cases)
        assert calibrate_command("forecast", path, "--horizon", 14, "--out", tmp_path / "out")[0] == 0
        table = pd.read_csv(tmp_path / "out" / "forecast.csv")
        return table, table[table["output_type_id"] == 0.5]["value"].to_numpy()

    (table, usual), (_, raised) = medians(1), medians(2)
    assert " ".join(table) == "origin_date target horizon location target_end_date output_type output_type_id value"
    assert table.iloc[23, [0, 2, 4, 5]].tolist() == ["2020-12-31", 2, "2021-02-28", "quantile"]
    assert table.groupby("horizon")["value"].is_monotonic_increasing.all()
    assert raised[0] > 1.4 * usual[0] and raised[6] < 1.15 * usual[6]
    assert (tmp_path / "out" / "forecast.png").read_bytes().startswith(b"\x89PNG")


def test_a_back_test_sees_no_later_case_column_or_covariate(line_study, seasonal_cases):
    def forecasts(change):
        columns = seasonal_cases.assign(rain=np.cos(np.arange(60) / 2), complete=0.9)
        columns.loc[58:, ["cases", "rain", "complete"]] *= change
        study = line_study(RAINY, calendar=True, **columns)
        return calibrate.backtest(study, origins=2, horizon=2).table

    first, second = forecasts(1), forecasts(7)
    assert first["origin"].unique().tolist() == ["2020-10-01", "2020-11-01"]
    pd.testing.assert_frame_equal(first[["q05", "q50", "q95"]], second[["q05", "q50", "q95"]], check_exact=True)
    assert (first["wis"] != second["wis"]).any()


def test_the_true_model_beats_last_year_in_a_back_test(write_study, calibrate_command, seasonal_cases, tmp_path):
    path = write_study(SEASONAL, calendar=True, **seasonal_cases)
    assert calibrate_command("backtest", path, "--out", tmp_path / "out")[0] == 0
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["backtest"]
    assert found["forecasts"] == 72 and found["relative_wis"] < 1 and found["coverage_90"] > 0.75
    assert found["references"]["seasonal_naive"]["relative_wis"] == 1


def test_a_comparison_ranks_the_true_model_first(write_study, calibrate_command, seasonal_cases, tmp_path):
    true = write_study(SEASONAL, calendar=True, name="true", **seasonal_cases)
    flat = write_study(SEASONAL.replace("season.slope = {}", ""), calendar=True, name="flat", **seasonal_cases)
    assert calibrate_command("compare", flat, true, "--origins", 6, "--out", tmp_path / "out")[0] == 0
    studies = json.loads((tmp_path / "out" / "summary.json").read_text())["compare"]["studies"]
    assert (studies[str(true)]["loo_rank"], studies[str(flat)]["loo_rank"]) == (1, 2)
    assert studies[str(true)]["relative_wis"] < studies[str(flat)]["relative_wis"]


def test_loo_is_the_exact_leave_one_out_density_of_a_normal_mean(line_study):
    y = np.random.default_rng(0).normal(5, 1, 20)
    text = 'observe.y = { column = "y", mean = "slope", likelihood = "normal", sd = 1 }\n'
    text += 'fit.slope.prior = "normal(0, 100)"'
    studies = [line_study(text, name=name, x=np.arange(1, 21), y=y) for name in ("first", "second")]
    comparison = calibrate.compare(studies, origins=0)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 19, np.sqrt(1 + 1 / 19)).sum()
    assert comparison.table["elpd_loo"].iloc[0] == pytest.approx(exact, abs=0.2)
    assert "cannot tell" in comparison.conclusion


def test_counts_are_compared_by_their_probability_under_every_likelihood(line_study):
    y = np.random.default_rng(0).poisson(0.7, 60)
    likelihoods = {"poisson": '"poisson"', "lognormal": '"lognormal", sd = 2, offset = 0.01'}
    text = 'observe.y = {{ column = "y", mean = "slope", likelihood = {} }}\nfit.slope.prior = "lognormal(0, 2)"'
    studies = [line_study(text.format(each), name=name, x=np.arange(60) + 1, y=y) for name, each in likelihoods.items()]
    comparison = calibrate.compare(studies, origins=0)
    # The exact score, by quadrature: each row is predicted from the posterior without it.
    logs = np.linspace(-7, 3, 2000)[:, None]
    errors = stats.lognorm(2, loc=-0.01, scale=np.exp(logs) + 0.01)
    others = errors.logpdf(y).sum(axis=1, keepdims=True) - errors.logpdf(y) + stats.norm.logpdf(logs, 0, 2)
    weights = np.exp(others - others.max(axis=0))
    exact = np.log((weights * (errors.cdf(y + 0.5) - errors.cdf(y - 0.5))).sum(axis=0) / weights.sum(axis=0)).sum()
    assert "poisson" in comparison.table.index[0]
    assert comparison.table["elpd_loo"].iloc[1] == pytest.approx(exact, abs=0.3)


def test_the_probabilities_of_counts_with_a_discrepancy_add_up_to_one(line_study):
    text = 'observe.y = { column = "y", mean = "slope", likelihood = "lognormal", sd = 0.3, offset = 1, discrepancy = '
    study = line_study(text + "[{ sd = 0.5, memory = 3 }] }\nfit.slope = {}", x=[1, 2, 3], y=[4, 0, 1])
    (fit,) = Problem(study).predictions({"slope": np.array([2.0])})
    logs = [fit.given(np.array([4, count, 1.0])).log_probability_of_counts()[0, 1] for count in range(80)]
    assert np.exp(logs).sum() == pytest.approx(1)


def test_surveys_of_changing_size_are_scored_per_hundred_tested(line_study):
    text = """observe.y = { column = "y", mean = "slope", likelihood = "binomial", trials = "tested" }
    fit.slope.prior = "beta(1, 1)" """
    study = line_study(text, x=np.arange(1, 9), y=[6, 7, 5, 6, 8, 4, 6, 61], tested=[20] * 7 + [200])
    row = calibrate.backtest(study, origins=1, horizon=1).table.iloc[0]
    assert (row["observed"], row["q50"]) == pytest.approx((30.5, 30))


def test_the_straight_line_is_a_random_walk_with_its_mean_step():
    history = np.array([5.0, 4.6, 4.5, 3.7, 3.6, 3.0])
    line, steps = straight_line(history, 1, 3), np.diff(history)
    assert line.centre == pytest.approx(3 - 3 * 0.4)
    assert stats.t.std(line.degrees, scale=line.scale) == pytest.approx(steps.std(ddof=1) * np.sqrt(3 + 9 / 5))
    assert straight_line(np.where(np.arange(6) == 2, np.nan, history), 1, 3).centre == pytest.approx(line.centre)


def test_a_yearly_back_test_looks_years_ahead_and_scores_the_chance_of_zero(line_study):
    text = 'observe.y = { column = "y", mean = "slope", likelihood = "poisson" }\nfit.slope.prior = "gamma(1, 1)"'
    counts = np.array([0, 1, 0, 2, 0, 0, 1, 0, 0, 3, 0, 1, 0, 0, 1, 0])
    tested = calibrate.backtest(line_study(text, calendar=True, year=range(2000, 2016), y=counts), origins=1)
    ours = tested.table.query("method == 'model'")
    zero = (10 / 11) ** (1 + counts[:9].sum())  # of the negative binomial that a gamma posterior predicts
    assert ours["horizon"].tolist() == [1, 2, 3, 4, 5, 6, 7] and "straight_line" in tested.scores.index
    assert ours["chance_of_zero"].to_numpy() == pytest.approx(zero, abs=0.05)
    assert tested.scores.loc["model", "brier_zero"] == pytest.approx(np.mean((zero - (counts[9:] == 0)) ** 2), abs=0.02)


def test_many_places_give_one_file_as_a_hub_takes_it(places_study, calibrate_command, tmp_path):
    study = places_study({"06": [40] * 9, "US": [400] * 7, "none": [0] * 9})
    flags = ["--by", "place", "--model-id", "team-one", "--target", "inc case", "--reference-date", "2010-12-31"]
    for _ in range(2):
        code, _, said = calibrate_command("forecast", study, *flags, "--out", tmp_path)
        assert code == 0 and "none has no forecast" in said
    path = tmp_path / "2010-12-31-team-one.csv"
    hub = pd.read_csv(path, dtype=str)
    assert " ".join(hub) == "reference_date target horizon location target_end_date output_type output_type_id value"
    medians = hub[hub["output_type_id"] == "0.5"].set_index(["location", "horizon", "target_end_date"])["value"]
    assert medians.index.tolist() == [(place, str(n), f"{2010 + n}-12-31") for place in ("06", "US") for n in range(3)]
    assert hub["value"].str.fullmatch(r"\d+").all()
    assert medians.astype(int).to_numpy() == pytest.approx([40] * 3 + [400] * 3, rel=0.05)
    path.write_text("edited")
    assert calibrate_command("forecast", study, *flags, "--out", tmp_path)[0] == 2 and path.read_text() == "edited"
    code, _, said = calibrate_command("forecast", study, *flags[:-1], "2031-01-01", "--out", tmp_path / "other")
    assert code == 2 and "raise --horizon" in said


def test_forecasts_of_ethiopian_months_keep_to_that_calendar():
    months = pd.DataFrame(
        {"pe": [f"{year}{month:02}" for year in (2012, 2013, 2014) for month in range(1, 13)], "n": 9}
    )
    draft = calibrate.draft_study(months[:34], model="seirs", calendar_system="ethiopian")
    future = with_future(calibrate.load_study(tomllib.loads(draft.text), data=months[:34]), 2).study
    ends = future.clock.marks(future.observations["cases"].end[-2:])
    assert ends.astype(str).tolist() == ["2022-08-07", "2022-09-11"]
