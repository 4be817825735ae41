import numpy as np
import pandas as pd
import pytest

from calibrate.tables import read_series


def seasonal(seed):
    """Eight years of overdispersed monthly counts, whose peaks are twenty times their troughs."""
    random = np.random.default_rng(seed)
    return random.poisson(500 * np.exp(1.5 * np.cos(np.arange(96) * np.pi / 6) + random.normal(0, 0.15, 96)))


def found(values, frequency="M", **columns):
    periods = pd.period_range("2010", periods=len(values), freq=frequency)
    frame = read_series(pd.DataFrame({"period": periods, "cases": values, **columns}), value="cases")
    np.testing.assert_array_equal(frame["value"], values)
    return {finding.kind: finding.message for finding in frame.attrs["findings"]}


@pytest.mark.parametrize("seed", range(10))
def test_seasonal_peaks_are_not_findings(seed):
    assert found(seasonal(seed)) == {}


def test_an_outbreak_and_small_counts_are_not_findings():
    assert found([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]) == {}
    assert found([0, 0, 0, 5, 0, 0, 1, 0, 0, 0]) == {}


def test_a_slip_of_the_keyboard_is_an_outlier_and_not_a_shift():
    values = seasonal(0)
    values[40] *= 100
    assert list(found(values)) == ["outlier"]
    assert "2013-05" in found(values)["outlier"]


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_a_change_of_level_is_found_through_the_seasons(factor):
    values = seasonal(1)
    values[50:] = values[50:] * factor
    assert "2014-03" in found(values)["level shift"]


def test_a_jump_in_the_last_year_is_a_level_shift():
    assert "rises 2.7-fold in 2016" in found([3400, 3500, 3100, 1900, 2600, 3200, 8700], "Y")["level shift"]


def test_negative_values_and_gaps_are_named(findings):
    content = "month,cases\n2021-01,5\n2021-02,-2\n2021-05,\n"
    assert "2021-02 (-2)" in findings("negative", content)
    assert "between 2021-02 and 2021-05" in findings("gap", content)
    assert "no value for 2021-05" in findings("gap", content)


def test_compartments_that_do_not_add_up_are_found_among_other_columns():
    cases, immune = np.arange(500, 560, 10), np.arange(900, 960, 10)
    others = {"immune": immune, "deaths": [30] * 6, "susceptible": 9000 - cases - immune}
    assert "sum" not in found(cases, "Y", population=[9000] * 6, **others)
    message = found(cases, "Y", population=[9000, 9000, 8950, 9000, 9000, 9700], **others)["sum"]
    assert "2012 (50 over), 2015 (700 short)" in message
    assert "deaths" not in message
