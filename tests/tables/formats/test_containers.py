import bz2
import datetime
import gzip
import json
import lzma
import sys

import pandas as pd
import pytest

from calibrate.errors import InputError
from calibrate.tables import read_series
from calibrate.tables.formats import archives, containers, text, workbooks

ROWS = [["year", "cases"], [2020, 5], [2021, 1.234]]
VALUES = {"2020-01-01": 5, "2021-01-01": 1.234}


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_number_stored_in_a_workbook_is_never_ambiguous(observed, workbook, kind):
    assert observed(workbook({"Data": ROWS}, kind)) == VALUES


def test_spreadsheet_dates_are_dates(observed, workbook):
    rows = [["month", "cases"], [datetime.date(2021, 3, 1), 5], [datetime.datetime(2021, 4, 1), 6]]
    assert observed(workbook({"Data": rows})) == {"2021-03-01": 5, "2021-04-01": 6}


def test_a_sheet_of_notes_is_passed_over_but_two_tables_need_a_choice(observed, refusal, workbook):
    assert observed(workbook({"Read me": [["Synthetic counts"]], "Data": ROWS})) == VALUES
    book = workbook({"North": [["year", "cases"], [2020, 9]], "South": ROWS})
    assert "--sheet North" in refusal(book)
    assert observed(book, sheet="south") == observed(book, sheet=2) == VALUES
    assert "Did you mean 'South'" in refusal(book, sheet="Suoth")


def test_parquet_and_frames_read_as_files_do(observed):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    assert observed(frame.to_parquet()) == VALUES
    assert list(read_series(frame)["value"]) == [5, 1.234]


@pytest.mark.parametrize(
    "index",
    [pd.period_range("2021-01", periods=3, freq="M"), pd.date_range("2021-01-01", periods=3, freq="MS", tz="CET")],
)
def test_a_frame_may_keep_its_periods_in_its_index(index):
    frame = read_series(pd.DataFrame({"cases": pd.array([1, None, 3], dtype="Int64")}, index=index))
    assert list(frame["start"].dt.month) == [1, 2, 3]
    assert list(frame["value"].isna()) == [False, True, False]


def test_dhis2_places_can_be_chosen_by_code_or_by_name(observed, refusal):
    response = json.dumps(
        {
            "headers": [{"name": name} for name in ("pe", "ou", "value")],
            "rows": [["202102", "a1", "7"], ["202101", "a1", "5.0"], ["202101", "b2", "9"]],
            "metaData": {"items": {"a1": {"name": "North"}, "b2": {"name": "South"}}},
        }
    )
    expected = {"2021-01-01": 5, "2021-02-01": 7}
    assert observed(response, where={"ou": "a1"}) == observed(response, where={"ou name": "North"}) == expected
    assert "DHIS2 analytics" in refusal('{"dataValues": []}')


@pytest.mark.parametrize(("place", "encoding"), [("Kédougou", "cp1252"), ("Московская область", "cp1251")])
def test_a_code_page_is_detected_and_reported(findings, place, encoding):
    content = f"place;year;cases\n{place};2020;5\n{place};2021;6\n".encode(encoding)
    assert encoding in findings("assumed", content, where={"place": place})


@pytest.mark.parametrize("content", ["sep=;\nyear;cases\n2020;5\n", "year   cases\n2020     5\n"])
def test_declared_separators_and_aligned_columns_are_read(observed, content):
    assert observed(content) == {"2020-01-01": 5}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("year,cases\n", "no rows of data"),
        ("2020,5\n2021,6\n", "no header"),
        ("<html><table></table></html>", "not a table"),
        (b"PK\x03\x04broken", "cannot be read as a workbook"),
        ("year,cases,\n2020,5,\n2021,1,234\n", "line 3: has 3 cells"),
        ("year,cases\n2020,5\n2021,1,234\n", "line 3: has 3 cells"),
        ('year,cases,note\n2020,5,"late\n2021,6,\n2022,7,\n', "line 2: a quotation mark"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(refusal, content, words):
    assert words in refusal(content)


def test_a_row_pasted_in_from_another_encoding_is_kept(observed):
    content = "place,year,cases\nThiès,2020,5\n".encode() + "Thiès,2021,7\n".encode("cp1252")
    assert len(observed(content, where={"place": "Thiès"})) == 2


def test_an_xls_file_that_claims_billions_of_cells_is_refused_or_read_aright(observed, workbook):
    content = workbook({"Data": ROWS}, "xls")
    at = content.index(b"\x00\x02\x0e\x00") + 8  # the last row and column in the sheet's DIMENSIONS record
    try:
        found = observed(content[:at] + b"\xff\xff\xff\x7f\x00\x00\xff\x00" + content[at + 8 :])
    except InputError as refusal:  # older decoders trust the claim, and die of it
        assert "workbook" in str(refusal)
    else:
        assert found == VALUES


def test_a_path_that_is_no_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match=path.name):
            read_series(path)


@pytest.mark.parametrize(
    ("module", "limit", "unit"),
    [
        (containers, "MOST_BYTES", "bytes"),
        (text, "MOST_CELLS", "cells"),
        (workbooks, "MOST_UNPACKED_BYTES", "bytes unpacked"),
    ],
)
def test_a_file_past_a_limit_is_refused(refusal, workbook, monkeypatch, module, limit, unit):
    monkeypatch.setattr(module, limit, 3)
    content = workbook({"Large": ROWS}) if module is workbooks else "year,large\n2020,5\n2021,6\n"
    assert f"limit of 3 {unit}" in refusal(content)


def test_one_far_cell_does_not_make_a_workbook_fill_the_memory(refusal, workbook):
    assert "cells" in refusal(workbook({"Data": [*ROWS, *[[]] * 5000, {"XFD": 1}]}))


def test_a_rewritten_file_is_read_afresh(observed):
    assert [observed(f"year,cases\n2020,{count}\n")["2020-01-01"] for count in (5, 6)] == [5, 6]


TEXT = b"year,cases\n2020,5\n2021,1.2340\n"


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_table_reads_as_itself(observed, workbook, pack):
    assert observed(pack(TEXT)) == observed(pack(workbook({"Data": ROWS})), sheet="Data") == VALUES


def test_a_zip_gives_its_one_table_or_asks_which(observed, refusal, zipped, workbook):
    beside = {"README.txt": "Synthetic, 2024", "__MACOSX/._a.csv": b"\0\5", "notes.txt": "None", "Metadata_a.csv": TEXT}
    assert observed(zipped({"data/a.csv": TEXT, **beside})) == VALUES
    both = zipped({"data/a.csv": "year,cases\n2020,x\n", "b.xlsx": workbook({"Data": ROWS})})
    assert "--member data/a.csv" in refusal(both)
    assert observed(both, member="b.xlsx") == VALUES
    assert "file 'data/a.csv', line 2" in refusal(both, member="a.csv")
    assert "Did you mean 'b.xlsx'" in refusal(both, member="b.xls")


def test_packing_does_not_get_past_the_limits(refusal, zipped, monkeypatch):
    assert "archives inside each other" in refusal(gzip.compress(zipped({"a": gzip.compress(gzip.compress(TEXT))})))
    monkeypatch.setattr(archives, "MOST_UNPACKED_BYTES", 20)
    assert all(
        "limit of 20 bytes unpacked" in refusal(each) for each in (lzma.compress(TEXT * 2), zipped({"c": TEXT * 2}))
    )


@pytest.mark.parametrize("kind", ["dta", "dta-118", "sav", "rds", "rda"])
def test_statistical_files_keep_their_dates_labels_and_blanks(observed, statistical_file, kind):
    frame = pd.DataFrame(
        {
            "place": pd.Categorical(["North"] * 3 + ["South"]),
            "month": pd.to_datetime(["2021-01-01", "2021-02-01", "2021-03-01", "2021-01-01"]),
            "cases": [17.7, None, 0, 9],
        }
    )
    assert observed(statistical_file(frame, kind), where={"place": "North"}) == {"2021-01-01": 17.7, "2021-03-01": 0}


def test_an_spss_file_names_its_extra(refusal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "epicalibrate[spss]" in refusal(b"$FL2 synthetic")


RECORDS = [{"year": "2020", "cases": 5}, {"year": "2021", "cases": 1.234}]


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"source": "synthetic", "value": RECORDS},
        [{"page": 1}, [{"date": each["year"], "country": {"id": "GH"}, "value": each["cases"]} for each in RECORDS]],
        {"fields": [{"name": "year"}], "features": [{"attributes": each} for each in RECORDS]},
        {"year": [2020, 2021], "cases": [5, 1.234]},
        ROWS,
        {
            "orgUnit": "a1",
            "dataValues": [
                {"period": "2020", "value": "5", "lastUpdated": "2024-01-02T10:00:00.000+0000", "followup": False},
                {"period": "2021", "value": "9", "deleted": True},
                {"period": "2021", "value": "1.2340", "created": "2024-01-03T10:00:00.000+0000"},
            ],
        },
    ],
)
def test_json_may_hold_records_in_any_usual_way(observed, document):
    assert observed(json.dumps(document)) == VALUES


def test_json_may_have_a_record_on_each_line_and_dates_in_milliseconds(observed):
    days = (1577836800000, 1609459200000)
    lines = (json.dumps({"date": day, "cases": value}) for day, value in zip(days, VALUES.values(), strict=True))
    assert observed("\n".join(lines)) == VALUES
