"""What a result reports, and what its folder gives back. The counts are synthetic."""

import json
import shutil

import pytest

import calibrate
from calibrate.codes import Code
from calibrate.engine import Solver
from calibrate.model import Vectorised

MORE = """outcomes = { cases = "gain", population = 5000 }
scenarios.half.set = { slope = "slope / 2" }
projection.draws = 20"""


@pytest.fixture(scope="module")
def result(places_study):
    study = calibrate.load_study(places_study({"a": [3, 90, 10, 200, 7, 60]}, MORE))
    return calibrate.run(study, out=study.sources.folder / "run")


@pytest.fixture
def folder(result, tmp_path):
    return shutil.copytree(result.study.sources.folder / "run", tmp_path / "run")


def test_summaries_and_warnings_only_report(result, folder, monkeypatch):
    fresh = [calibrate.run(result.study), calibrate.project(folder), calibrate.forecast(result.study)]
    monkeypatch.setattr(Vectorised, "each", lambda *_: pytest.fail("the model was evaluated"))
    monkeypatch.setattr(Solver, "prepared", lambda *_: pytest.fail("the model was solved"))
    assert all(each.summary() and each.warnings for each in fresh)
    fresh[0].summary()["scenarios"]["half"]["cases_averted"].clear()
    assert fresh[0].summary()["scenarios"] == result.summary()["scenarios"]


def test_stored_warnings_come_back_with_their_codes_and_places(result, folder):
    (notice,) = (each for each in calibrate.project(folder).notices if each.code is Code.OVERDISPERSION)
    assert notice in result.notices and notice.place == result.study.place("observe.cases")


def test_a_run_from_before_codes_keeps_its_warnings_and_its_classes(result, folder):
    assert calibrate.project(folder).summary()["scenarios"]["half"]["classes"] == {}
    saved = json.loads((folder / "study.json").read_text())
    del saved["notices"], saved["tables"][0]["finding_places"]
    saved["warnings"].append("'cases' ends at 2 times the model's own level.")
    (folder / "study.json").write_text(json.dumps(saved))
    answers = calibrate.project(folder)
    assert answers.warnings == result.warnings and {each.code for each in answers.notices} == {Code.UNCODED}
    assert list(answers.summary()["scenarios"]["half"]["classes"]) == ["moderate", "low", "very low"]


def test_the_steps_of_a_long_drift_are_stored_together_and_come_back_by_name(places_study, monkeypatch):
    monkeypatch.setattr("calibrate.results.netcdf.MOST_VARIABLES", 2)
    study = calibrate.load_study(places_study({"a": [30, 40, 35, 50]}, "drift.slope = { sd = 0.1, every = 2 }"))
    result = calibrate.run(study, out=study.sources.folder / "run")
    loaded = calibrate.load(study.sources.folder / "run")
    assert loaded.draws.equals(result.draws)
    for group in (loaded.to_arviz().posterior, loaded.to_arviz().prior):
        assert list(group["drift steps"]["step name"]) == ["slope_step_1", "slope_step_2"]
        assert "slope_step_1" not in group
