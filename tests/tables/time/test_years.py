"""Fiscal years, weeks at the turn of a year, and other calendars."""

import datetime
import json

import pandas as pd
import pytest

MONTHS = pd.date_range("2019-07-01", periods=24, freq="MS")
TRUE = {f"{day:%Y-%m-%d}": at for at, day in enumerate(MONTHS)}


def fiscal(year, month="%b", head="Year,Month", joiner=",", order=1):
    rows = [f"{year(day.year - (day.month < 7))}{joiner}{day:{month}},{at}\n" for at, day in enumerate(MONTHS)]
    return f"{head},Cases\n" + "".join(rows[::order])


def grid(year):
    rows = [[year(2019 + at), *range(12 * at, 12 * at + 12)] for at in range(2)]
    return pd.DataFrame(rows, columns=["Year", *MONTHS[:12].strftime("%b")]).set_index("Year")


@pytest.mark.parametrize(
    "layout",
    [
        fiscal,
        lambda year: fiscal(year, "%m", order=-1),
        lambda year: grid(year).to_csv(),
        lambda year: grid(year).T.rename_axis("Month").to_csv(),
    ],
)
def test_july_to_june_under_one_label_is_asked_about_unless_the_label_has_both_years(observed, refusal, layout):
    assert "--year-starts july" in refusal(layout(str)) and "--year-ends june" in refusal(layout(str))
    assert observed(layout(str), year_starts="july") == TRUE
    assert observed(layout(lambda year: f"{year + 1}"), year_ends=6) == TRUE
    assert min(observed(layout(str), year_starts="january")) == "2019-01-01"
    assert "rows start with month 7" in refusal(layout(str), year_starts="april")
    for split in (
        lambda year: f"{year}/{year - 1999}",
        lambda year: f"{year}-{year + 1}",
        lambda y: f"FY{y - 2000}/{y - 1999}",
    ):
        assert observed(layout(split)) == TRUE


def test_a_wrapped_year_is_seen_in_one_column_too(refusal):
    assert "two calendar years" in refusal(fiscal(str, "%m", "Period", "-"))


def test_a_fiscal_heading_is_asked_about_whatever_the_order_of_rows(refusal, observed):
    head, *rows = fiscal(str, "%m", "Financial year,Month").splitlines(True)
    content = head + "".join(sorted(rows))
    assert "called fiscal" in refusal(content)
    assert observed(content, year_starts="Jul") == TRUE


@pytest.mark.parametrize(
    ("content", "starts"),
    [
        ("year,n\n2009/10,1\n2010/11,2\n", ["2009-04-01", "2010-04-01"]),
        ("year,n\n2019/20,1\n", ["2019-04-01"]),
        ("place,2019-20,2020-21\nA,1,2\n", ["2019-04-01", "2020-04-01"]),
        ("FY,quarter,n\n2019,Q1,1\n2019,Q4,2\n", ["2019-04-01", "2020-01-01"]),
    ],
)
def test_whole_fiscal_years_and_their_quarters_need_their_first_month(refusal, observed, content, starts):
    assert "--year-starts" in refusal(content)
    assert list(observed(content, year_starts="april")) == starts


def test_whole_years_that_only_a_heading_calls_fiscal_are_read_with_a_finding(findings, observed):
    content = "Fiscal year,n\n2019,1\n2020,2\n"
    assert "--year-starts" in findings("assumed", content) and list(observed(content)) == ["2019-01-01", "2020-01-01"]
    assert list(observed(content, year_ends="june")) == ["2018-07-01", "2019-07-01"]


@pytest.mark.parametrize("heading", ["Year (EC)", "Ethiopian year"])
def test_a_heading_may_name_the_calendar(observed, heading):
    assert list(observed(f"{heading},month,n\n2014,1,5\n2014,2,6\n")) == ["2021-09-11", "2021-10-11"]


def test_the_weeks_of_a_season_run_across_new_year(observed):
    rows = "".join(f"2018-19,{week},1\n" for week in (50, 51, 52, 1, 2))
    assert list(observed(f"season,week,cases\n{rows}"))[::4] == ["2018-12-10", "2019-01-07"]


@pytest.mark.parametrize("form", ["%Y,%V", "%Y-W%V"])
@pytest.mark.parametrize("weekday", ["W-MON", "W-SUN"])
@pytest.mark.parametrize(("first", "count"), [("2014-11-01", 400), ("2019-11-18", 7), ("2020-12-28", 5)])
def test_a_week_filed_under_the_calendar_year_of_one_of_its_days_is_in_order(observed, form, weekday, first, count):
    days = pd.date_range(first, periods=count, freq=weekday)
    content = (
        ("year,week" if "," in form else "week")
        + ",n\n"
        + "".join(f"{day:{form}},{at}\n" for at, day in enumerate(days))
    )
    assert observed(content) == {
        f"{day - pd.Timedelta(days=day.weekday()):%Y-%m-%d}": at for at, day in enumerate(days)
    }


def test_places_that_follow_each_other_are_no_wrapped_year(refusal):
    rows = "".join(f"{place},2019,{week},1\n" for place in "AB" for week in range(1, 53))
    assert "--where" in refusal(f"place,year,week,cases\n{rows}")


def test_a_padded_week_53_is_skipped_only_if_it_is_empty(observed, refusal):
    content = "year,week,cases,population\n2018,52,5,900\n2018,53,{},900\n2019,1,7,900\n"
    assert list(observed(content.format(0)).values()) == list(observed(content.format("")).values()) == [5, 7]
    for day in ("monday", "sunday"):
        message = refusal(content.format(3), week_start=day)
        assert "line 3" in message and "--week-start january" in message
    assert list(observed(content.format(3), week_start="january").values()) == [5, 3, 7]


def test_ethiopian_years_start_on_11_september_or_a_day_later_before_a_leap_year(read):
    frame = read("year,n\n" + "".join(f"{year},1\n" for year in range(1980, 2040)), calendar_system="ethiopian")
    assert list(frame["start"].dt.date) == [datetime.date(y, 9, 11 + (y % 4 == 3)) for y in range(1987, 2047)]


@pytest.mark.parametrize(
    ("content", "options", "start", "days"),
    [
        ("pe,n\nHamle 2014,1\nNehase 2014,1\nMeskerem 2015,1\n", {}, "2022-07-08", [30, 35, 30]),
        ("year,month,n\n2015,Nehasse,1\n2015,Pagume,1\n2016,መስከረም,1\n", {}, "2023-08-07", [30, 6, 30]),
        (
            "periodid,periodname,n\n201401,Meskerem 2014,1\n201402,Tikimt 2014,1\n",
            {"time": "periodid"},
            "2021-09-11",
            [30, 30],
        ),
        ("pe,n\n2014Q4,1\n", {"calendar_system": "ethiopian"}, "2022-06-08", [95]),
        ("pe,n\n2014Nov,1\n", {"calendar_system": "ethiopian"}, "2021-07-08", [365]),
        ("date,n\n2014-02-29,1\n2014-02-30,1\n", {"calendar_system": "ethiopian"}, "2021-11-08", [1, 1]),
        ("month,n\nBaishakh 2080,1\nJestha 2080,1\n", {}, "2023-04-14", [31, 32]),
        ("pe,n\n208001,1\n208002,1\n", {"calendar_system": "nepali"}, "2023-04-14", [31, 32]),
        ("date,n\n2080-01-01,1\n2080-02-01,1\n", {"calendar_system": "nepali"}, "2023-04-14", [31, 32]),
        (
            "year,month,n\n" + "".join(f"2079/80,{m},1\n" for m in ("Magh", "Falgun", "Chaitra", "Baisakh")),
            {},
            "2023-01-15",
            [29, 30, 30, 31],
        ),
    ],
)
def test_other_calendars_are_read_as_gregorian_days(read, content, options, start, days):
    frame = read(content, **options)
    assert (str(frame["start"][0].date()), list((frame["end"] - frame["start"]).dt.days)) == (start, days)


def test_the_names_in_an_analytics_response_show_its_calendar(observed):
    names = {"201401": {"name": "Meskerem 2014"}, "201402": {"name": "Tikimt 2014"}}
    about = {"items": names, "dimensions": {"pe": list(names)}}
    content = json.dumps({"headers": [{"name": "pe"}, {"name": "value"}], "rows": [["201402", "4"]], "metaData": about})
    assert observed(content, time="pe", zero="absent") == {"2021-09-11": 0, "2021-10-11": 4}


def test_years_of_the_far_future_are_asked_about(refusal, observed):
    assert "--calendar-system nepali" in refusal("pe,n\n207801,1\n207802,1\n")
    assert min(observed("pe,n\n207801,1\n207802,1\n", calendar_system="gregorian")) == "2078-01-01"


def test_a_gregorian_column_beside_ethiopian_months_stays_gregorian(observed):
    content = "month,date,n\nMeskerem 2014,2021-09-11,1\nTikimt 2014,2021-10-11,1\n"
    assert min(observed(content, time="date", frequency="day")) == "2021-09-11"
