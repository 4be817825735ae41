"""Errors, warnings and findings say what kind they are and where they point. All tables here are synthetic."""

import pickle

import pytest

import calibrate
from calibrate import Code, InputError, Location
from calibrate.notices import stored_notices

SERIES = 'observe.y = {{ column = "y", mean = "{}", likelihood = "poisson" }}\n'


def refusal(work, *arguments, **options):
    with pytest.raises(InputError) as caught:
        work(*arguments, **options)
    return caught.value


@pytest.mark.parametrize(
    ("text", "code", "key"),
    [
        (SERIES.format("total(gian)"), Code.UNKNOWN_NAME, "observe.y.mean"),
        (SERIES.format("y +"), Code.BAD_EXPRESSION, "observe.y.mean"),
        (SERIES.format("y") + "sampler.es = 100", Code.UNKNOWN_KEY, "sampler.es"),
        (SERIES.format("y") + 'fit.slope.prior = "normal(0, -1)"', Code.BAD_PRIOR, "fit.slope"),
        (SERIES.format("y") + 'fit.slpe.prior = "normal(0, 1)"', Code.UNUSED_NAME, "fit.slpe"),
        (SERIES.format("y") + "scenarios.a.start = -5", Code.BAD_TIME, "scenarios.a.start"),
    ],
)
def test_a_fault_of_a_study_has_its_code_and_key(write_study, text, code, key):
    path = write_study(text, x=[1, 2, 3], y=[3, 5, 7])
    error = refusal(calibrate.load_study, path)
    assert (error.code, error.place) == (code, Location(str(path), key))


def test_a_fault_in_a_studys_table_points_at_the_table(write_study, tmp_path):
    path = write_study(SERIES.format("y"), x=[1, 2, 3], y=[3, "many", 7])
    error = refusal(calibrate.load_study, path)
    assert (error.code, error.place) == (Code.BAD_NUMBER, Location(str(tmp_path / "data.csv"), line=3, column="y"))
    assert str(error).startswith(f"{path}: observe.y: {tmp_path / 'data.csv'}, line 3: 'many' in 'y'")


@pytest.mark.parametrize(
    ("table", "option"),
    [
        ("date,n\n01/02/2020,1\n03/04/2020,2\n07/05/2020,3\n", "date_order"),
        ("year,cases,deaths\n2020,5,1\n2021,6,2\n", "value"),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(tmp_path, table, option):
    (tmp_path / "a.csv").write_text(table)
    error = refusal(calibrate.read_series, tmp_path / "a.csv")
    assert (error.code, error.place.key) == (Code.AMBIGUOUS_TABLE, option)


def test_an_error_keeps_its_code_and_place_between_processes():
    error = refusal(calibrate.load_model, {"initial": {"S": "1 +"}, "equations": {"S": 1}})
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.code, copy.place) == (str(error), Code.BAD_EXPRESSION, Location("model", "initial.S"))


def test_another_program_can_raise_the_error_with_a_message_alone():
    error = InputError("Something is wrong.")
    assert (error.args, error.code, error.place) == (("Something is wrong.",), Code.UNCODED, Location())


def test_findings_have_their_file_and_their_line_or_column(tmp_path):
    (path := tmp_path / "a.csv").write_text("year,n\n2018,4\n2019,-1\n2020,6\nTotal,9\n")
    found = {each.code: each.place for each in calibrate.read_series(path).attrs["findings"]}
    assert found == {Code.SKIPPED: Location(str(path), line=5), Code.NEGATIVE: Location(str(path), column="n")}


def test_a_warning_has_its_code_beside_its_text():
    flows = {"go": {"from": "S", "to": "I", "rate": 5}}
    result = calibrate.simulate({"initial": {"S": 1, "I": 0}, "flows": flows}, until=1)
    (notice,) = result.notices
    assert (notice.code, notice.place) == (Code.NEGATIVE_COMPARTMENT, Location("model", "flows"))
    assert result.warnings == result.summary()["warnings"] == [notice.message]
    assert stored_notices(result.summary())[0].place == notice.place
