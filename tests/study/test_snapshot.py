"""A study that was saved with its results must come back as the same study."""

import json

import pytest

from calibrate import load_study
from calibrate.drafting.draft import draft_study
from calibrate.inference.density.problem import Problem
from calibrate.storage.files import plain
from calibrate.study import bundled_studies
from calibrate.study.snapshot import restored, snapshot


def assert_survives(study):
    again = restored(json.loads(json.dumps(plain(snapshot(study)))), "saved", {})
    first, second = Problem(study), Problem(again)
    point = first.transform.start[None]
    assert first.names == second.names
    assert first(point) == second(point) > -1e300


@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_comes_back(name):
    assert_survives(load_study(name))


@pytest.mark.parametrize("running", [False, True])
def test_a_drafted_study_of_synthetic_cases_comes_back(seasonal_cases, tmp_path, running):
    cases = seasonal_cases["cases"].cumsum() if running else seasonal_cases["cases"]
    seasonal_cases.assign(cases=cases.where(cases.index > 0), population=10**5).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "study.toml").write_text(draft_study(tmp_path / "a.csv", value="cases").text, encoding="utf-8")
    assert_survives(load_study(tmp_path / "study.toml"))


def test_a_study_without_a_calendar_comes_back(school):
    assert_survives(school)
