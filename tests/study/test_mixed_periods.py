"""A synthetic series of whole years and then months, at one steady level."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import calibrate
from calibrate.inference.density.effective import effective_reproduction
from calibrate.inference.density.problem import Problem
from calibrate.report.study_figures import draw_series

PERIODS = [*map(str, range(2010, 2019)), *(f"2019-{month:02}" for month in range(1, 8))]
DAYS = np.array(
    [(pd.Period(each) + 1).start_time.toordinal() - pd.Period(each).start_time.toordinal() for each in PERIODS]
)
STEADY = 'observe.y = { column = "y", mean = "total(gain)", likelihood = "poisson" }\nfit.slope.prior = "gamma(1, 0.1)"'


@pytest.fixture
def study(line_study):
    return line_study(STEADY, calendar=True, period=PERIODS, y=10 * DAYS)


def test_a_figure_shows_no_fall_where_the_periods_shorten(study):
    axes = Figure().subplots()
    numbers = draw_series(axes, Problem(study).predictions({"slope": np.full(9, 10.0)})[0], np.random.default_rng(0))
    assert axes.lines[-1].get_ydata() == pytest.approx(300, rel=0.07) and axes.get_ylabel() == "Average in each month"
    assert numbers["observed"].tolist() == (10 * DAYS).tolist()


def test_a_back_test_scores_months_alone_and_its_references_see_years_as_months(study):
    table = calibrate.backtest(study, horizon=1).table
    assert table["target"].min() == "2019-02-01" and table["q50"].to_numpy() == pytest.approx(300, rel=0.15)


def test_the_reproduction_number_of_a_year_is_over_all_its_seasons(sis_study):
    data = pd.DataFrame({"month": PERIODS, "cases": 500 * DAYS})
    problem = Problem(sis_study(data=data, set={"beta": "beta * (1 + 0.4 * cos(2 * pi * t / 365.25 + 1.5))"}))
    values = {"beta": np.full(3, 0.2)}
    found = effective_reproduction(problem, values, problem.predictions(values), np.random.default_rng(0)).draws[0]
    assert found[2:9] == pytest.approx(1, abs=0.005) and np.ptp(found[9:]) > 0.05
