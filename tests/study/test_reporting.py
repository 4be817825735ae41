"""Delays and weekdays, against closed forms. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import calibrate
from calibrate.forecasts.forecasting import with_future
from calibrate.inference.density.problem import Problem

DAYS = pd.date_range("2024-01-03", periods=70)  # from a Wednesday
GROWING = """
fit.slope.prior = "lognormal(2, 1)"
set.slope = "slope * exp(0.05 * t)"
[observe.y]
column = "y"
mean = "total(gain)"
likelihood = "poisson"
"""


@pytest.mark.parametrize("length", [1, 7])
def test_a_delay_is_the_convolution_of_events_with_a_gamma_even_across_gaps(line_study, length):
    days = DAYS[::length].delete([3, 4])
    text = GROWING + 'dates_mark = "start"\ndelay = { mean = "6 days", sd = 3 }'
    study = line_study(text, calendar=True, day=days, y=1)
    (found,), series, wait = (
        Problem(study).predictions({"slope": np.ones(1)}),
        study.observations["y"],
        stats.gamma(4, scale=1.5),
    )

    def reported(start, end):
        return integrate.quad(lambda u: np.exp(0.05 * u) * (wait.cdf(end - u) - wait.cdf(start - u)), 0, end)[0]

    rows = [2, 3, -1]
    assert found.mean[0, rows] == pytest.approx(list(map(reported, series.start[rows], series.end[rows])), rel=0.01)


def test_a_delay_changes_nothing_at_a_steady_state(sis_study):
    series = {"column": "cases", "mean": "total(infection)", "likelihood": "poisson"}
    plain, late = (
        Problem(sis_study(observe={"cases": series | keys})).predictions({"beta": np.array([0.2])})[0].mean
        for keys in ({}, {"delay": {"mean": "2 months", "sd": "1 month"}})
    )
    assert late == pytest.approx(plain, rel=1e-4)


def test_weekdays_are_recovered_add_no_reports_and_go_on_in_a_forecast(line_study):
    weights = np.array([1.4, 1.2, 1.1, 1.1, 1.0, 0.7, 0.5])
    counts = (1e5 * np.diff(np.exp(0.05 * np.arange(71))) / 0.05 * weights[DAYS.day_of_week]).round()
    study = line_study(GROWING + "weekdays = true", calendar=True, day=DAYS, y=counts)
    estimates = calibrate.fit(study).estimates["value"]
    assert estimates["slope"] == pytest.approx(1e5, rel=1e-3)
    assert np.exp(estimates[["y_tuesday", "y_sunday"]].to_numpy()) == pytest.approx(weights[[1, 6]] / 1.4, rel=1e-3)
    (ahead,) = with_future(study, 7).predictions({name: np.array([value]) for name, value in estimates.items()})
    assert ahead.mean[0, -7:] == pytest.approx(counts[-7:] * np.exp(0.35), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("weekdays = true", "a row for each day"),
        ("delay = { mean = 0, sd = 1 }", "above zero"),
        ('delay = { mean = "3 years", sd = 1 }', "at most 730 days"),
        ("degrees_of_freedom = 4", "no meaning for a poisson"),
        ("discrepancy = [{ sd = 1 }]", "needs 'memory'"),
        ('discrepancy = [{ sd = 1, memory = 9, trend = "continues" }]', "has no memory"),
        ('discrepancy = [{ sd = 1, memory = 9, trend = "turns", by_month = true }]', "two parts"),
    ],
)
def test_a_key_that_cannot_apply_is_refused_with_the_fix(line_study, keys, message):
    with pytest.raises(calibrate.InputError, match=message):
        line_study(GROWING + keys, calendar=True, month=["2020-01", "2020-02"], y=[1, 2])
