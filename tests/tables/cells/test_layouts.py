import pytest

from calibrate.errors import InputError
from calibrate.tables import list_places, read_table

VALUES = {"2020-01-01": 5, "2021-01-01": 7}
BLOCKS = "place,year,cases\nCOAST,,\nNorth2,2020,5\n,2021,7\nSouth,2020,1\n,2021,2\nTotal,,15\nSource: synthetic,,\n"


@pytest.mark.parametrize(
    "content",
    [
        "Malaria, by year\nyear,cases\n2020,5\n2021,7\n",
        "Source,Synthetic\nUpdated,2024-05-01\n\nyear,cases\n2020,5\n2021,7\n",
        "year,cases\n#date+year,#affected\n2021,7\n\n2020,5\n",
        "year,cases\n2020,5\nyear,cases\n2021,7\nTotal,12\nSource: synthetic, 2024\n* provisional\n",
        ",,\n, Year ,CASES,\n,2020,5,\n,2021,7,\n",
        '"","year","cases"\n"1",2020,5\n"2",2021,7\n',
        "place,2021,2020,Total\nNorth,7,5,12\n",
        ",Cases,Cases\nplace,2020,2021\nNorth,5,7\n",
        "place,cases_2020,cases_2021\nNorth,5,7\n",
        "2020,2021\n5,7\n",
        "place,2020,2021\nNorth,5,7\nTotal,5,7\n",
        "year,cases\n2020,5\n2021,7\nData for 2021 are provisional, see annex, 2022\n",
        "cases,year\n5,2020\n7,2021\n",
        "year,cases,modified\n2020,5,2024-01-02\n2021,7,2024-01-03\n",
    ],
)
def test_an_untidy_layout_reads_as_the_tidy_one(observed, content):
    assert observed(content) == VALUES


def test_counts_that_look_like_years_stay_counts(observed):
    assert observed("year,cases\n2020,2019\n2021,1987\n") == {"2020-01-01": 2019, "2021-01-01": 1987}
    assert observed("cases,year\n2019,2020\n1987,2021\n") == {"2020-01-01": 2019, "2021-01-01": 1987}
    assert observed("place,2020,2021\nNorth,2019,1987\n") == {"2020-01-01": 2019, "2021-01-01": 1987}


def test_two_header_rows_are_joined_by_a_space(save, workbook):
    rows = [["Report"], ["Year", "Cases", None, None], [None, "Low", "Point", "Population"], [2020, 4, 5, 100]]
    table = read_table(save(workbook({"Data": rows}, merged=["A2:A3", "B2:C2"])))
    assert table.columns == ("Year", "Cases Low", "Cases Point", "Population")
    table = read_table(save("Year,Cases,,Deaths,\n,Low,Point,Low,Point\n2020,4,5,0,1\n"))
    assert table.series(" deaths  POINT").values == [1]
    with pytest.raises(InputError, match="several columns"):
        table.series("Point")


def test_measures_under_periods_become_columns(observed):
    assert observed("place,2020,,2021,\n,Cases,Deaths,Cases,Deaths\nNorth,5,0,7,1\n", value="Cases") == VALUES


@pytest.mark.parametrize(
    "content",
    [
        "Year,Nov,Dec,Jan,Total\n2020,,5,,5\n2021,,,7,7\n",
        "Month,2020,2021\nJan,,7\nDec,5,\nTotal,5,7\n",
        "Month,2020,2021\n1,,7\n12,5,\n",
        "place,2020,,2021\n,Nov,Dec,Jan\nNorth,,5,7\n",
        "Year,Month,cases\n2020,Nov,\n,Dec,5\n,Total,5\n2021,Jan,7\n",
    ],
)
def test_years_and_months_may_be_laid_out_apart(observed, content):
    assert observed(content) == {"2020-12-01": 5, "2021-01-01": 7}


def test_a_grid_of_years_by_weeks_may_leave_week_53_blank(observed):
    assert observed("week,2020,2021\n1,,7\n53,5,\n") == {"2020-12-28": 5, "2021-01-04": 7}


def test_a_place_named_once_holds_for_its_block(observed, findings, save):
    assert observed(BLOCKS, where={"Place": "north"}) == VALUES
    assert "'North2'" in findings("assumed", BLOCKS, where={"place": "North"})
    assert list_places(save(BLOCKS), "place") == ["North2", "South"]


def test_a_place_whose_name_begins_like_a_note_is_a_place(save):
    assert list_places(save("place,2020,2021\nFonte Boa,5,7\nNB,1,2\nFonte: SIVEP,2024\n"), "place") == [
        "Fonte Boa",
        "NB",
    ]


def test_rows_under_a_nearly_equal_name_are_reported(findings):
    assert "'Thies'" in findings("skipped", "place,year,cases\nThiès,2020,5\nThies,2021,7\n", where={"place": "Thiès"})


def test_a_name_is_not_carried_into_another_place(observed):
    content = "place,code,2020,2021\nNorth,N,5,7\nCoast,,1,1\nSouth,S,2,2\n"
    assert observed(content, where={"code": "N"}) == VALUES


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (BLOCKS, {}, '--where "place=North2"'),
        (BLOCKS, {"where": {"place": "Suoth"}}, "Did you mean 'South'"),
        ("month,cases\n2021-02,7\n2021-02,9\n", {}, "2021-02 is repeated, on lines 2, 3"),
        ("year,cases,deaths\n2020,5,1\n", {}, "'cases', 'deaths'"),
        ("year,cases\n2020,5\n", {"value": "case"}, "Did you mean 'cases'"),
        ("year,cases,cases\n2020,5,6\n", {"value": "cases"}, "'cases (column 3)'"),
        ("year,cases\n2020,5\n,6\n2022,7\n", {}, "line 3: 'year' is blank"),
        ("year,cases\n2020,5\n20x1,6\n2022,7\n", {}, "'20x1'"),
        ("year,cases\n2020,5\n\nyear,deaths\n2021,1\n", {}, "line 4"),
        ("onset,reported,cases\n2021-01,2021-02,5\n2021-02,2021-03,6\n", {}, "--time"),
        ("year,cases\n2020,5\n", {"decimal": "dot"}, "point, comma"),
    ],
)
def test_what_a_layout_leaves_open_is_asked_for(refusal, content, options, words):
    assert words in refusal(content, **options)


def test_a_header_of_numbers_can_be_pointed_to(observed):
    assert observed("year,101,102\n2020,5,1\n2021,7,1\n", header_row=1, value="101") == VALUES


@pytest.mark.parametrize("others", ["Baseline 2015,Target 2030", "Cum 2019,Cum 2018", "2015,2030"])
@pytest.mark.parametrize(("head", "part"), [("Year", ""), ("Year,Month", ",1")])
def test_headings_that_end_in_a_year_do_not_override_the_rows_own(observed, others, head, part):
    assert observed(f"{head},Cases,{others}\n2020{part},5,9,1\n2021{part},7,9,1\n", value="Cases") == VALUES


@pytest.mark.parametrize("others", ["Fever,Tested", "In,Out", "Out,Set", "15-49,50+", "1,2", "Fever 2020,Fever 2021"])
@pytest.mark.parametrize("title", ["", "Report,Synthetic\n"])
def test_a_heading_may_look_like_a_month_or_a_number(observed, others, title):
    assert observed(f"{title}Year,{others},Cases\n2020,30,20,5\n2021,40,30,7\n", value="Cases") == VALUES


@pytest.mark.parametrize(("count", "second"), [(12, "2020-02-01"), (52, "2020-01-06"), (53, "2020-01-06")])
def test_columns_numbered_through_a_year_are_its_months_or_weeks(observed, count, second):
    numbers = ",".join(map(str, range(1, count + 1)))
    assert observed(f"District,Year,{numbers}\nNorth,2020,{numbers}\n")[second] == 2


@pytest.mark.parametrize(("name", "second"), [("Months", "02-01"), ("weekofyear", "01-11"), ("MonthOfYear", "02-01")])
def test_the_name_of_a_part_may_be_plural_or_run_together(observed, name, second):
    assert list(observed(f"Years,{name},cases\n2021,1,5\n2021,2,7\n2021,3,6\n"))[1] == f"2021-{second}"


def test_months_that_reported_are_no_part_of_the_time(observed):
    assert observed("year,months,cases\n2020,12,5\n2021,11,7\n", value="cases") == VALUES


def test_a_part_of_a_name_gets_the_names_that_hold_it(refusal):
    content = "year,Uncomplicated malaria tested positive,Severe malaria admissions,Other\n2020,5,1,1\n"
    assert "Did you mean 'Uncomplicated malaria tested positive'" in refusal(content, value="positive")
    assert "'Severe malaria admissions'." in refusal(content, value="malaria")


@pytest.mark.parametrize("cell", ["17.7 (CI: 14.5 - 21.0)", "17.7 (95% CI 14.5–21.0)", "17.7% [IC 95%: 14.5%-21.0%]"])
def test_a_survey_export_keeps_its_interval(read, cell):
    frame = read(f"Country,Survey,Prevalence\nSynthetica,2022 MIS,{cell}\n")
    assert frame[["value", "low", "high"]].to_numpy().tolist() == [[17.7, 14.5, 21.0]]
