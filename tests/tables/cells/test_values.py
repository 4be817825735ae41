import numpy as np
import pytest


def table(*cells, separator=";"):
    return f"year{separator}cases\n" + "".join(f'{2000 + at}{separator}"{cell}"\n' for at, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1234567) for cell in ("1,234,567", "1.234.567", "1\u202f234\u00a0567", "1’234’567*", "12,34,567")),
        *((cell, 1234.5) for cell in ("1.234,5", "1,234.5", "1 234,5", "1.2345E3")),
        *((cell, 12) for cell in ("12²", "12 [a]", "12+‡", "12%")),
        ("0,123", 0.123),
        ("−3", -3),
    ],
)
def test_a_number_is_read_in_any_usual_notation(read, cell, value):
    assert read(table(cell))["value"][0] == value


def test_an_interval_is_kept(read):
    frame = read(table("1 234 [900–1 500]", "7"))
    np.testing.assert_array_equal(frame[["value", "low", "high"]], [[1234, 900, 1500], [7, np.nan, np.nan]])


def test_a_blank_or_a_missing_mark_is_never_zero(read):
    frame = read(table("", "NA", "–", "..", "#N/A", "-999", "0"), missing=-999)
    np.testing.assert_array_equal(frame["value"], [np.nan] * 6 + [0])


@pytest.mark.parametrize("cell", ["about 5", "<5", "5k", "12 34", "5-7", "inf", "1e999", "1,2,3", "(5)"])
def test_text_among_numbers_is_an_error_that_quotes_the_cell(refusal, cell):
    assert f"line 3: '{cell}' in 'cases'" in refusal(table("4", cell, "6"))


def test_the_column_settles_an_ambiguous_number(read):
    assert read(table("1.234", "2,5"))["value"][0] == 1234
    assert read(table("1.234", "2.5"))["value"][0] == 1.234


def test_an_ambiguous_number_is_asked_about_unless_commas_separate_the_cells(read, refusal, findings):
    assert "--decimal comma" in refusal(table("1,234"))
    assert read(table("1,234"), decimal="comma")["value"][0] == 1.234
    assert "read as 1234" in findings("assumed", table("1,234", separator=","))
    assert "--decimal comma" in refusal(table("987", "1.204", separator=","))


def test_a_column_with_both_decimal_marks_is_refused(refusal):
    assert "one way" in refusal(table("1.5", "2,5"))


def test_dropped_marks_are_reported(findings):
    assert "'5*' (line 2)" in findings("marks", table("5*", "6"))
