"""Counting, adding up, and reading absent rows as zeros."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

LINE_LIST = "case_id,onset,age,sex\n1,2021-03-01,19,M\n2,2021-03-04,24,F\n3,2021-03-05,29,M\n4,2021-03-16,34,F\n"
CLINICS = "clinic,month,cases,population\n" + "".join(
    f"{clinic},2021-0{month},{size * month},{100 * size}\n"
    for clinic, size in (("A", 1), ("B", 20))
    for month in (1, 2, 3)
)


@pytest.mark.parametrize(
    "content",
    [
        LINE_LIST,
        LINE_LIST.replace("03-04", "03-01"),
        LINE_LIST.replace("03-04", "03-09").replace("03-05", "03-12"),
        LINE_LIST.replace("sex", "weight").replace("M", "60").replace("F", "55"),
        "onset\n2021-03-01\n2021-03-01\n2021-03-02\n2021-03-16\n",
    ],
)
def test_a_line_list_is_named_as_one_and_can_be_counted(refusal, read, content):
    assert "line list" in refusal(content) and "--count-per week" in refusal(content)
    counts = read(content, count_per="week")["value"]
    assert (len(counts), counts.sum()) == (3, 4)


def test_a_place_of_a_line_list_has_zeros_to_the_files_last_date(observed, findings):
    assert list(observed(LINE_LIST, count_per="week", where={"sex": "M"}).values()) == [2, 0, 0]
    assert "1 case(s) have no date" in findings("skipped", LINE_LIST + "5,,40,F\n", count_per="day")
    assert "may be incomplete" in findings("incomplete sum", LINE_LIST, count_per="week")
    assert "mistyped" in findings("gap", LINE_LIST + "5,2012-03-01,40,F\n", count_per="week")


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.integers(0, 200), min_size=2, max_size=30), st.sampled_from(["D", "W-SUN", "W-SAT", "M", "Q"]))
def test_counts_agree_with_pandas(read, offsets, rule):
    days = pd.Timestamp("2020-11-20") + pd.to_timedelta(offsets, "D")
    unit = {"D": "day", "W": "week", "M": "month", "Q": "quarter"}[rule[0]]
    content = pd.DataFrame({"onset": days, "age": 30}).to_csv(index=False)
    frame = read(content, count_per=unit, week_start="sunday" if rule == "W-SAT" else None)
    periods = days.to_period(rule)
    expected = periods.value_counts().reindex(pd.period_range(periods.min(), periods.max()), fill_value=0)
    assert list(frame["start"]) == list(expected.index.start_time) and list(frame["value"]) == list(expected)


def test_the_advice_for_repeated_periods_leads_to_a_sum(refusal, observed):
    assert "--sum-over clinic" in refusal(CLINICS)
    assert list(observed(CLINICS, sum_over="clinic").values()) == [21, 42, 63]
    assert list(observed(CLINICS, sum_over="rows").values()) == [21, 42, 63]
    assert "Remove the repeats" in refusal(CLINICS + "A,2021-01,4,100\n", sum_over="clinic")


def test_a_sum_is_marked_by_how_much_of_it_is_missing(read, findings):
    small, large = CLINICS.replace("A,2021-02,2,100\n", ""), CLINICS.replace(",40,", ",,")
    assert read(small, sum_over="clinic").loc[1, ["value", "complete"]].tolist() == [
        40,
        pytest.approx(40 / 42, abs=1e-4),
    ]
    assert "2021-02 (95%)" in findings("incomplete sum", small, sum_over="clinic")
    assert np.isnan(read(large, sum_over="clinic")["value"][1])
    assert "--least-complete" in findings("gap", large, sum_over="clinic")
    assert read(large, sum_over="clinic", least_complete=0)["value"][1] == 2


@pytest.mark.parametrize("name", ["All ages", "Northern District"])
def test_a_total_among_the_parts_is_not_counted_twice(observed, name):
    content = CLINICS + "".join(f"{name},2021-0{month},{21 * month},2100\n" for month in (1, 2, 3))
    assert list(observed(content, sum_over="clinic").values()) == [21, 42, 63]


def test_what_is_added_depends_on_the_quantity(observed, refusal):
    both = {"sum_over": "clinic", "sum_per": "quarter"}
    assert observed(CLINICS, value="population", **both) == {"2021-01-01": 2100}
    assert observed(CLINICS.replace(",2000", ",100"), value="population", **both) == {"2021-01-01": 100}
    assert observed(CLINICS.replace("cases", "rain"), value="rain", **both) == {"2021-01-01": 63}
    assert "cannot be added" in refusal(CLINICS.replace("cases", "positivity"), **both)
    running = "date,cumulative\n" + "".join(f"2021-03-{day:02},{day * day}\n" for day in range(1, 15))
    assert "running total" in refusal(running, sum_per="week")


def test_days_add_up_to_weeks_and_weeks_to_the_months_that_hold_most_of_them(read, refusal):
    days = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=66), "cases": [2, 1] * 33})
    weeks = read(days.to_csv(index=False), sum_per="week")
    assert weeks["value"][:2].tolist() == [11, 10] and weeks["complete"].iloc[-1] == pytest.approx(3 / 7, abs=1e-4)
    assert np.isnan(weeks["value"].iloc[-1])
    months = read(weeks[["start", "value"]][:9].to_csv(index=False), sum_per="month")
    assert (months["end"] - months["start"]).dt.days.tolist() == [28, 35] and months["value"].sum() == 95
    assert "never split" in refusal(CLINICS, sum_over="clinic", sum_per="week")


def analytics(listed):
    rows = [["202102", "a", "1"], ["202104", "a", "2"], ["202105", "a", "1"], ["202106", "b", "9"]]
    about = {"dimensions": {"pe": [f"2021{month:02}" for month in listed]}}
    return json.dumps({"headers": [{"name": n} for n in ("pe", "ou", "value")], "rows": rows, "metaData": about})


@pytest.mark.parametrize(
    ("listed", "values"), [(range(1, 8), [0, 1, 0, 2, 1, 0, 0]), ((), [1, 0, 2, 1, 0]), ((2, 4, 5, 6), [1, 2, 1, 0])]
)
def test_absent_rows_are_zero_through_the_periods_that_the_export_lists(observed, findings, listed, values):
    assert "DHIS2" in findings("absent zeros", analytics(listed), where={"ou": "a"})
    assert list(observed(analytics(listed), where={"ou": "a"}, zero="absent").values()) == values
    assert not findings("absent zeros", analytics(listed), where={"ou": "a"}, zero="absent")


def test_absent_zeros_are_named_among_the_parts_of_a_sum(findings):
    rows = [f"{clinic},2021-0{month},2\n" for clinic in "ABCD" for month in (1, 2, 3)]
    assert not findings("absent zeros", "clinic,month,cases\n" + "".join(rows), sum_over="clinic")
    assert "1.5 and not 2" in findings("absent zeros", "clinic,month,cases\n" + "".join(rows[1:-2]), sum_over="clinic")


@pytest.mark.parametrize(("cell", "option"), [("-", "-"), ("", "blank")])
def test_a_mark_for_zero_is_named_in_the_advice(observed, findings, cell, option):
    content = f"month,cases\n2021-01,1\n2021-02,{cell}\n2021-03,2\n2021-04,NA\n"
    assert f"--zero {option} " in findings("absent zeros", content)
    assert list(observed(content, zero=option).values()) == [1, 0, 2]


@pytest.mark.parametrize("values", [(1, 0, 2), (40, 35, 52), (1.5, 1.2, 2)])
def test_a_gap_is_no_zero_among_large_counts_or_beside_a_zero(findings, values):
    assert not findings("absent zeros", "year,cases\n2010,{}\n2012,{}\n2013,{}\n".format(*values))
