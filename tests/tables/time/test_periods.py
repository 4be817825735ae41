import epiweeks
import pytest


def table(labels, name="period"):
    return f"{name}\tcases\n" + "".join(f"{label}\t1\n" for label in labels.split("|"))


@pytest.mark.parametrize(
    ("labels", "start", "days"),
    [
        ("2020|2021*", "2020-01-01", 366),
        ("2020.0|2021.0", "2020-01-01", 366),
        ("2020.5|2021.5", "2020-01-01", 366),
        ("2020.0833|2020.1667|2020.25", "2020-02-01", 29),
        ("2020.042|2020.125|2020.208", "2020-01-01", 31),
        ("2020.09|2020.1|2020.11", "2020-09-01", 30),
        ("2020,25|2020,5|2020,75", "2020-04-01", 91),
        ("2020Q2|T3 2020|4e trimestre 2020", "2020-04-01", 91),
        ("2020S1|2020S2", "2020-01-01", 182),
        ("2020-S02|2020-S03", "2020-01-06", 7),
        ("202002|2020-03|04/2020|2020M05", "2020-02-01", 29),
        ("févr. 2020|Março de 2020|abr-2020|2020 August", "2020-02-01", 29),
        ("Feb-20|Mar-20|Apr-20", "2020-02-01", 29),
        ("2020-02-01|2020-04-01", "2020-02-01", 29),
        ("2020-02-29|2020-03-31", "2020-02-01", 29),
        ("2020-02-15|2020-03-15|2020-04-15", "2020-02-01", 29),
        ("2020-01-01|2021-01-01", "2020-01-01", 366),
        ("01/12/2020|01/01/2021|01/02/2021", "2020-12-01", 31),
        ("06/01/2020|13/01/2020|27/01/2020", "2020-01-06", 7),
        ("1/12/2020|1/13/2020", "2020-01-12", 1),
        ("1er mars 2020|March 2nd, 2020|03-Mar-20|20200304|2020-03-05T00:00:00Z", "2020-03-01", 1),
        ("43862|43891", "2020-02-01", 29),
        ("2020W53|2021-W01|Week 2 2021", "2020-12-28", 7),
        ("2020SunW1|2020SunW2", "2019-12-29", 7),
        ("2020WedW1", "2020-01-01", 7),
        ("2020BiW2", "2020-01-13", 14),
        ("202002B", "2020-03-01", 61),
        ("2020April|2021April", "2020-04-01", 365),
        ("2020Sep|2021Sep", "2020-09-01", 365),
        ("2020Aug", "2020-08-01", 365),
        ("2020Feb|2021Feb", "2020-02-01", 366),
        ("2020Aug|2020Sep|2020Oct", "2020-08-01", 31),
        ("2021Nov", "2020-11-01", 365),
        ("2021NovQ1|2021NovQ2", "2020-11-01", 92),
        ("2021NovS2", "2021-05-01", 184),
        ("2020FriW1", "2020-01-03", 7),
        ("Bi-Week 2 2020-01-13 - 2020-01-26", "2020-01-13", 14),
        ("BiW2 2020", "2020-01-13", 14),
        ("November 2020 - January 2021", "2020-11-01", 92),
        ("Sep 2020 to Aug 2021", "2020-09-01", 365),
        ("Oct 1990|Nvr 1990|Dcr 1990", "1990-10-01", 31),
        ("Jne 1990|Jly 1990", "1990-06-01", 30),
        ("2014-15 DHS|2019 MIS|MICS 2021", "2014-01-01", 730),
        ("2020AprilS2", "2020-10-01", 182),
        ("January - March 2020", "2020-01-01", 91),
        ("Week 16 2023-04-17 - 2023-04-23", "2023-04-17", 7),
    ],
)
def test_a_period_has_its_true_start_and_length(read, labels, start, days):
    frame = read(table(labels))
    assert len(frame) == labels.count("|") + 1
    assert (str(frame["start"][0].date()), (frame["end"] - frame["start"])[0].days) == (start, days)


@pytest.mark.parametrize(("week_start", "system"), [("monday", "iso"), ("sunday", "cdc")])
def test_weeks_agree_with_the_epiweeks_calendar(read, week_start, system):
    weeks = [week for year in range(1995, 2035) for week in epiweeks.Year(year, system).iterweeks()]
    frame = read("year,week,cases\n" + "".join(f"{week.year},{week.week},1\n" for week in weeks), week_start=week_start)
    assert list(frame["start"].dt.date) == [week.startdate() for week in weeks]


@pytest.mark.parametrize(
    ("labels", "words", "options", "start"),
    [
        ("03/04/2021|04/04/2021", "--date-order dmy", {"date_order": "dmy"}, "2021-04-03"),
        ("21-01-01|21-02-01|21-03-01", "--date-order ymd", {"date_order": "ymd"}, "2021-01-01"),
        ("2021-01-04|2021-01-11|2021-01-19", "--frequency", {"frequency": "week"}, "2021-01-04"),
        ("202112|202113", "--frequency week", {"frequency": "week"}, "2021-03-22"),
        ("2014W53", "--week-start sunday", {"week_start": "sunday"}, "2014-12-28"),
        ("Jan-15|Jan-16|Jan-17", "--frequency month", {"frequency": "month"}, "2015-01-01"),
    ],
)
def test_an_ambiguous_column_names_the_option_that_settles_it(refusal, observed, labels, words, options, start):
    assert words in refusal(table(labels))
    assert min(observed(table(labels), **options)) == start


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("13/01/2021|01/14/2021", "Write them one way"),
        ("2021-02-28|2021-02-30", "line 3: '2021-02-30' is not a date"),
        ("2021-01|2021-02|2021", "not the same kind"),
        ("2009/10|2010/11", "spans two calendar years"),
        ("1|2|3", "--no-calendar"),
    ],
)
def test_periods_that_cannot_be_right_are_refused(refusal, labels, words):
    assert words in refusal(table(labels))


def test_the_order_of_day_and_month_is_settled_by_rows_of_other_places(observed):
    content = "place,date,cases\nNorth,03/04/2021,5\nNorth,04/04/2021,6\nSouth,05/04/2021,1\nSouth,13/04/2021,1\n"
    assert min(observed(content, where={"place": "North"})) == "2021-04-03"


def test_a_week_ending_date_is_the_last_day_of_its_week(observed):
    assert min(observed(table("2021-01-09|2021-01-16", "Week ending"))) == "2021-01-03"
    assert min(observed(table("2021-01-09|2021-01-16"), dates_mark="end")) == "2021-01-03"


def test_plain_time_is_sorted_numbers(read):
    frame = read("x,y\n2.5,7\n0,5\n", time="x", calendar=False)
    assert frame.to_numpy().tolist() == [[0, 0, 5], [2.5, 2.5, 7]]


@pytest.mark.parametrize("name", ["yearweek", "YearWeek", "yrwk", "epiweek", "semana_epi", "YYYYWW"])
def test_a_heading_shows_that_low_numbers_are_weeks(observed, name):
    assert list(observed(table("202201|202202", name))) == ["2022-01-03", "2022-01-10"]


def test_the_rows_of_another_place_show_that_low_numbers_may_be_weeks(refusal):
    content = "place,period,n\nA,202201,1\nA,202202,1\nB,202214,1\nB,202215,1\n"
    assert "line 2" in refusal(content, where={"place": "A"})


def test_a_fault_is_reported_on_a_line_of_the_chosen_place(refusal, observed):
    content = "place,date,n\nA,2021-02-27,1\nA,2021-02-30,1\nB,2021-02-27,1\nB,2021-02-30,1\n"
    assert "line 5" in refusal(content, where={"place": "B"})
    content = "place,date,n\nA,13/01/2021,1\nA,01/14/2021,1\nB,13/01/2021,1\nB,14/01/2021,1\n"
    assert list(observed(content, where={"place": "B"})) == ["2021-01-13", "2021-01-14"]


def test_a_table_without_time_can_be_given_a_year_or_numbered(observed, read, refusal):
    content = "district,people\nNorth,5\nSouth,7\n"
    assert "--time 2021" in refusal(content) and "--no-calendar --time row" in refusal(content)
    assert observed(content, time="2021", where={"district": "South"}) == {"2021-01-01": 7}
    assert list(read(content, time="row", calendar=False)["end"]) == [1, 2]
    assert list(observed("month,n\nJan,1\nFeb,2\n", time="2021,month")) == ["2021-01-01", "2021-02-01"]
    assert list(observed("place,Jan,Feb,Mar,Apr\nA,1,2,3,4\n", time="2021"))[1] == "2021-02-01"
