"""Cases in which an elimination could be claimed that is none. The data are synthetic."""

import numpy as np
import pytest

import calibrate

FLOW = 'start = 0\nobserve.y = { column = "y", mean = "total(gain)", likelihood = "lognormal", sd = 0.05 }\n'
FIT = 'fit.slope.prior = "lognormal(-3, 3)"\n'
MONTHS = 30.4375 * np.arange(1, 13)


def test_a_steady_series_in_shares_is_not_below_the_default_threshold(line_study):
    found = calibrate.run(line_study(FLOW + FIT, x=MONTHS, y=[0.03] * 12)).summary()["scenarios"]["baseline"]
    assert found["elimination"]["probability"] == 0 and found["elimination"]["threshold"] == 0.004


def test_a_low_season_is_not_elimination(line_study):
    text = (
        FLOW
        + FIT
        + 'set.slope = "slope * exp(9 * cos(2 * pi * t / 365.25))"\nprojection = { until = 548, threshold = 1 }'
    )
    days = np.arange(0.005, 365.25, 0.01)
    y = np.histogram(days, np.append(0, MONTHS), weights=1e-4 * np.exp(9 * np.cos(2 * np.pi * days / 365.25)))[0]
    found = calibrate.run(line_study(text, x=MONTHS, y=y)).summary()["scenarios"]["baseline"]
    assert y[5] * 12 < 1 and found["elimination"]["probability"] == 0


def test_cases_and_cases_averted_cover_the_same_span(line_study):
    text = FLOW + FIT + "scenarios.half = { start = 100, set = { slope = 'slope / 2' } }"
    found = calibrate.run(line_study(text, x=MONTHS, y=[30] * 12)).summary()["scenarios"]
    saved = found["baseline"]["cases"]["mean"] - found["half"]["cases"]["mean"]
    assert found["half"]["cases_averted"]["mean"] == pytest.approx(saved)
