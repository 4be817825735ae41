"""Periods keep their true lengths, and dates their true days."""

import datetime

import pandas as pd
import pytest


def spans(frame):
    return [(str(start.date()), (end - start).days) for start, end in zip(frame["start"], frame["end"], strict=True)]


def dated(days, values=None, name="date"):
    days = [day if isinstance(day, str) else f"{day:%Y-%m-%d}" for day in days]
    return f"{name},cases\n" + "".join(
        f"{day},{value}\n" for day, value in zip(days, values or [9, 7] * 999, strict=False)
    )


ENDS = "2018-01-01,2018-12-31,900\n2019-01-01,2019-01-31,70\n2019-02-01,2019-02-28,80\n"


@pytest.mark.parametrize("names", ["start_date,end_date", "From,To", "date,enddate", "fecha_inicio,fecha_fin"])
@pytest.mark.parametrize("named", [(), (0,), (1,), (0, 1)])
def test_a_column_of_ends_gives_the_lengths_whichever_column_is_named(read, names, named):
    frame = read(f"{names},cases\n{ENDS}", time=[names.split(",")[at] for at in named] or None)
    assert spans(frame) == [("2018-01-01", 365), ("2019-01-01", 31), ("2019-02-01", 28)]


def test_what_the_command_prints_reads_back_the_same(read):
    frame = read(f"start,end,cases\n{ENDS}")
    assert read(frame.to_csv(index=False)).equals(frame)


def test_the_end_of_a_whole_study_is_not_that_of_a_period(read):
    rows = "".join(f"2021-0{month}-01,2021-12-31,5\n" for month in range(1, 7))
    assert spans(read(f"start_date,study_end,cases\n{rows}"))[0] == ("2021-01-01", 31)


@pytest.mark.parametrize("horizons", [(0, 1, 2, 3), (-1, 0, 1), (1, 2)])
def test_the_date_of_a_forecast_is_not_the_start_of_its_weeks(read, refusal, horizons):
    made = pd.date_range("2023-10-14", periods=12, freq="7D")
    rows = "".join(f"{day:%F},{h},{day + pd.Timedelta(weeks=h):%F},5\n" for day in made for h in horizons)
    content = f"reference_date,horizon,target_end_date,cases\n{rows}"
    assert "Name it with --time" in refusal(content, value="cases")
    frame = read(content, value="cases", time="target_end_date", where={"horizon": "1"})
    assert spans(frame) == [(f"{day + pd.Timedelta(days=1):%F}", 7) for day in made]


def test_an_end_before_its_start_is_refused(refusal):
    assert "line 3: '2018-01-31' in 'end'" in refusal("start,end,n\n" + ENDS.replace("2019-01-31", "2018-01-31"))


@pytest.mark.parametrize(
    "content",
    [
        "period,cases\n2017,900\n2018,800\n2019-01,70\nFeb 2019,80\n",
        "year,month,cases\n2017,,900\n2018,Total,800\n2019,1,70\n2019,2,80\n2019,Total,150\n",
    ],
)
def test_labels_of_several_kinds_may_follow_each_other(read, content):
    assert [days for _, days in spans(read(content))] == [365, 365, 31, 28]


DAYS = list(pd.date_range("2021-03-01", periods=14))


@pytest.mark.parametrize(
    ("first_week", "last_day", "start"),
    [("2021-03-21", 10, "2021-03-15"), ("2021-03-15", 10, "2021-03-15"), ("2021-03-21", 70, "2021-03-14")],
)
def test_days_followed_by_weekly_totals_leave_no_gap(read, first_week, last_day, start):
    days = DAYS + list(pd.date_range(first_week, periods=5, freq="7D"))
    frame = read(dated(days, [10, 12] * 6 + [11, last_day] + [80, 70, 75, 60, 66]))
    assert (frame["start"].to_numpy()[1:] == frame["end"].to_numpy()[:-1]).all()
    assert next(first for first, length in spans(frame) if length == 7) == start


def test_values_that_do_not_rise_with_the_spacing_stay_single_days(read, findings):
    content = dated(DAYS + list(pd.date_range("2021-03-21", periods=5, freq="7D")))
    assert {length for _, length in spans(read(content))} == {1}
    assert "--frequency mixed" in findings("assumed", content)
    assert spans(read(content, frequency="mixed", dates_mark="end"))[-1] == ("2021-04-12", 7)


def test_dated_years_may_be_followed_by_months(read):
    days = ["2016-01-01", "2017-01-01", "2018-01-01", *pd.date_range("2019-01-01", periods=8, freq="MS")]
    assert [n for _, n in spans(read(dated(days, [900, 800, 950, *[70, 60] * 4])))][:5] == [366, 365, 365, 31, 28]


def test_uneven_reports_may_each_run_to_the_next(read, refusal):
    content = dated(["2021-01-01", "2021-01-05", "2021-01-11", "2021-01-14"])
    assert "mixed" in refusal(content)
    assert [length for _, length in spans(read(content, frequency="mixed"))] == [4, 6, 3, 3]


@pytest.mark.parametrize(("step", "length"), [("14D", 14), ("6MS", 181), ("2MS", 59)])
def test_longer_steps_are_longer_periods(read, step, length):
    assert spans(read(dated(pd.date_range("2021-01-01", periods=6, freq=step))))[0] == ("2021-01-01", length)


@pytest.mark.parametrize(("weeks", "lasts"), [(52, [8, 9]), (53, [1, 2])])
def test_weeks_may_restart_each_january(read, weeks, lasts):
    numbers = [(year, week) for year in (2019, 2020) for week in range(1, weeks + 1)]
    frame = read(dated([datetime.date(year, 1, 1) + datetime.timedelta(7 * week - 7) for year, week in numbers]))
    assert [length for _, length in spans(frame) if length != 7] == lasts
    numbered = "year,week,cases\n" + "".join(f"{year},{week},1\n" for year, week in numbers)
    assert spans(read(numbered, week_start="january")) == spans(frame)


@pytest.mark.parametrize("name", ["isoweek_enddate", "weekEnding", "WeekEndDate", "fin_semaine", "iso_week"])
def test_a_heading_shows_that_sundays_end_their_weeks(observed, name):
    assert min(observed(dated(["2022-01-09", "2022-01-16", "2022-01-23"], name=name))) == "2022-01-03"


@pytest.mark.parametrize("slip", ["2019-02-06", "2019-02-02", "2019-02-04", "2018-02-03"])
@pytest.mark.parametrize("options", [{}, {"frequency": "week"}])
def test_one_mistyped_date_moves_no_other(observed, slip, options):
    days = [f"{day:%Y-%m-%d}" for day in pd.date_range("2018-12-30", periods=12, freq="7D")]
    assert list(observed(dated([*days[:5], slip, *days[6:]]), **options)) == days


@pytest.mark.parametrize("time", [None, "date", "year,week"])
@pytest.mark.parametrize(("first", "start"), [("2021-01-09", "2021-01-03"), ("2021-01-10", "2021-01-04")])
def test_numbers_and_dates_of_weeks_settle_each_other(observed, time, first, start):
    rows = "".join(
        f"2021,{at + 1},{day:%Y-%m-%d},5\n" for at, day in enumerate(pd.date_range(first, periods=5, freq="7D"))
    )
    assert min(observed(f"year,week,date,cases\n{rows}", time=time)) == start


@pytest.mark.parametrize(
    "zone", ["Africa/Nairobi", "Europe/London", "Asia/Kolkata", "Australia/Sydney", "America/Lima"]
)
@pytest.mark.parametrize("step", ["MS", "W-MON", "D"])
def test_local_midnight_in_utc_is_the_local_day(observed, zone, step):
    days = pd.date_range("2021-03-01", periods=30, freq=step, tz=zone)
    content = dated([f"{day:%Y-%m-%dT%H:%M:%S}.000Z" for day in days.tz_convert("UTC")])
    assert list(observed(content)) == list(observed(content, time_zone=zone)) == list(days.strftime("%Y-%m-%d"))


def test_late_evenings_at_the_ends_of_months_without_a_zone_are_asked_about(refusal, observed):
    content = dated(["2020-12-31 21:00", "2021-01-31 21:00", "2021-02-28 21:00"])
    assert "--time-zone +03:00" in refusal(content)
    assert [min(observed(content, time_zone=zone)) for zone in ("+03:00", "UTC")] == ["2021-01-01", "2020-12-01"]
    assert min(observed(content.replace("21:00", "23:59:59Z"))) == "2020-12-01"
    assert "Africa/Nairobi" in refusal(content, time_zone="../Mars")


@pytest.mark.parametrize(
    "mangled",
    [lambda day: datetime.date(day.year, 1, day.month), lambda day: datetime.date(2024, day.month, day.year - 2000)],
)
def test_months_that_a_spreadsheet_made_days_are_months(observed, workbook, mangled):
    months = pd.date_range("2019-03-01", periods=26, freq="MS")
    content = workbook({"Data": [["Period", "Cases"], *([mangled(day), at] for at, day in enumerate(months))]})
    assert observed(content) == {f"{day:%Y-%m-%d}": at for at, day in enumerate(months)}
    assert "2019-03-01" not in observed(content, frequency="day")


def test_dates_that_a_spreadsheet_swapped_only_where_it_could_are_put_back(observed):
    days = pd.date_range("2021-03-01", periods=50)
    content = dated([f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in days])
    assert list(observed(content)) == list(days.strftime("%Y-%m-%d"))


def test_the_first_days_of_january_are_days(observed):
    assert len({day[:7] for day in observed(dated(pd.date_range("2021-01-01", periods=12)))}) == 1


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("epiweek,n\n2022.09,1\n2022.1,2\n", [("2022-02-28", 7), ("2022-03-07", 7)]),
        ("W/E,n\n2021-01-10,1\n2021-01-17,2\n2021-01-24,3\n", [("2021-01-04", 7), ("2021-01-11", 7)]),
        ("week,n\n04/01/2021 - 10/01/2021,1\n11/01/2021 - 24/01/2021,2\n", [("2021-01-04", 7), ("2021-01-11", 14)]),
        ("year,semester,n\n2019,S1,1\n2019,S2,2\n", [("2019-01-01", 181), ("2019-07-01", 184)]),
        ("year,fortnight,n\n2019,1,1\n2019,2,2\n", [("2018-12-31", 14), ("2019-01-14", 14)]),
        ("year,quarter,n\n2019,Jan-Mar,1\n2019,Apr-Jun,2\n", [("2019-01-01", 90), ("2019-04-01", 91)]),
    ],
)
def test_headings_and_ranges_show_the_length(read, content, expected):
    assert spans(read(content))[:2] == expected
