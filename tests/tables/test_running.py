import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calibrate.tables.running import increases, is_running


def periods(first, count, step):
    edges = pd.date_range(first, periods=count + 1, freq=step).to_numpy().astype("M8[D]")
    return edges[:-1], edges[1:]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.integers(0, 999),
    st.sampled_from(["MS", "W-MON", "D"]),
    st.sampled_from([1, 4, 7, 10]),
    st.sampled_from([3, 300]),
)
def test_a_total_that_restarts_each_year_gives_back_its_new_cases(seed, step, month, level):
    start, end = periods("2019-02-10", {"MS": 40, "W-MON": 150, "D": 900}[step], step)
    new = np.random.default_rng(seed).poisson(level, len(start)).astype(float)
    years = ((start + (end - start) // 2).astype("M8[M]").astype(int) - month + 1) // 12
    totals = pd.Series(new).groupby(years).cumsum().to_numpy()
    found = increases(totals, start, end)
    assert is_running("cases", totals, start, end)
    assert len(found.rows) >= len(new) - 1 and (found.values == new[found.rows]).all()


@pytest.mark.parametrize(
    ("totals", "left_out"),
    [
        ([10, 20, 30, 29, 40, 50], [2]),
        ([10, 20, 300, 40, 50, 60], [2]),
        ([100, 200, 300, 0, 500, 600], [3]),
        ([10, 20, 30, 40, 50, 49], [4]),
    ],
)
def test_a_fall_costs_the_fewest_rows_and_no_case(totals, left_out):
    found = increases(np.array(totals, dtype=float), *periods("2021-03-01", 6, "D"))
    assert list(found.corrected) == left_out and found.values.sum() == totals[-1] - totals[0]


@pytest.mark.parametrize(("step", "season"), [("MS", 12), ("W-MON", 52), ("QS", 4), ("YS", 100), ("D", 80)])
def test_new_cases_are_not_taken_for_a_total(step, season):
    rng, count = np.random.default_rng(0), min(5 * season, 60)
    for _ in range(40):
        wave = np.exp(rng.uniform(0, 2) * np.sin(2 * np.pi * np.arange(count) / season + rng.uniform(0, 6)))
        values = rng.poisson(rng.choice([2, 50, 5000]) * wave * rng.lognormal(0, 0.1, count)).astype(float)
        assert not is_running("total_cases", values, *periods("1960-01-01", count, step))


def test_the_reader_says_that_a_series_looks_like_one(findings):
    content = "month,YTD,population\n" + "".join(f"2021-{n:02},{n * n},{900 + n}\n" for n in range(1, 13))
    assert "cumulative = true" in findings("running total", content)
