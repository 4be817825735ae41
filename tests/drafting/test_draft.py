"""`calibrate init`, on synthetic and bundled series."""

import json
import tomllib

import pandas as pd
import pytest

from calibrate import load_dataset, load_study
from calibrate.codes import Code
from calibrate.inference.density.problem import Problem
from calibrate.inference.posterior.sampling import sample
from calibrate.inference.posterior.warnings import posterior_notices


def test_a_monthly_study_converges_unedited_and_says_that_the_population_is_a_guess(drafted, seasonal_cases):
    code, remarks, path = drafted(seasonal_cases, "--model", "malaria-planning")
    assert code == 0 and "No population was given" in remarks
    assert json.loads(path.with_name("summary.json").read_text())["data"]["count"] == 60
    posterior = sample(Problem(load_study(path)), 0, ess=300)
    assert posterior.converged
    assert posterior.checks["cases"].coverage_90 > 0.8
    assert not {Code.OVERDISPERSION, Code.AUTOCORRELATION} & {each.code for each in posterior_notices(posterior)}


def test_a_short_outbreak_gets_the_outbreak_model_and_converges(drafted):
    *_, path = drafted(load_dataset("boarding-school")[["date", "in_bed"]])
    study = load_study(path)
    assert study.file.model == "outbreak"
    assert sample(Problem(study), 0, ess=300).converged


def test_a_population_column_and_a_rate_in_the_name_are_used(drafted):
    _, remarks, path = drafted(load_dataset("ghana-thesis"), "--value", "infected")
    assert "population" in load_study(path).observations["cases"].columns and "No population" not in remarks
    path.unlink()
    drafted(load_dataset("ghana-who")[["year", "incidence"]].rename(columns={"incidence": "Cases per 1,000"}))
    assert load_study(path).file.observe["cases"].mean == "reporting * 1000 * total(falling_ill)"


def test_users_text_stays_text_in_the_study(drafted, seasonal_cases):
    name = 'cases"]\\ model = "x'
    *_, path = drafted(seasonal_cases.rename(columns={"cases": name}))
    assert tomllib.loads(path.read_text(encoding="utf-8"))["observe"]["cases"]["column"] == name


def test_an_edited_study_is_never_overwritten(drafted, seasonal_cases):
    *_, path = drafted(seasonal_cases)
    path.write_text("my edits")
    code, remarks, _ = drafted(seasonal_cases)
    assert (code, path.read_text()) == (2, "my edits") and "already exists" in remarks


@pytest.mark.parametrize(("cases", "message"), [([0, 0, 0], "no value is above zero"), ([5, None, None], "1 value")])
def test_a_series_that_says_nothing_is_explained(drafted, cases, message):
    code, remarks, _ = drafted(pd.DataFrame({"year": [2020, 2021, 2022], "cases": cases}))
    assert code == 2 and message in remarks


def test_a_running_total_and_blank_first_years_are_noticed(drafted):
    *_, path = drafted(pd.DataFrame({"year": range(2015, 2021), "Cumulative cases": [None, 5, 9, 20, 20, 31]}))
    study = load_study(path)
    assert study.observations["cases"].values.tolist() == [4, 11, 0, 11] and study.clock.label(0) == "2016-01-01"


def test_what_is_known_of_the_setting_goes_into_the_study_and_a_plan_is_written(drafted, seasonal_cases):
    flags = "--population 52,000 --prevalence 0.25 --net-use 0.5 --treated 0.6 --resistance 0.7"
    code, remarks, path = drafted(seasonal_cases, *flags.split())
    study, plan = load_study(path), path.with_name("plan.toml")
    assert code == 0 and "Without --" not in remarks and study.file.model == "malaria"
    assert study.observations["survey"].values.tolist() == [0.25] and "52000" in study.file.observe["cases"].mean
    assert study.file.set == {"imported": 0, "p_treated": 0.6, "resistance": 0.7} and "nets_efficacy" in study.fitted
    assert tomllib.loads(plan.read_text())["scenarios"]["no_nets"] == {"withdraw": ["nets_now"]}
    plan.write_text("# mine")
    assert drafted(seasonal_cases, *flags.split())[0] == 0 and plan.read_text() == "# mine"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--net-use 50", "For 50%, write 0.5"),
        ("--survey-date 2020-01", "needs --prevalence"),
        ("--prevalence 0.2 --survey-date 1990-01", "which the data cover"),
        ("--model outbreak --treated 0.5", "is for the model 'malaria'"),
        ("--population 0.5", "not a number of people"),
    ],
)
def test_a_faulty_setting_is_refused_with_the_fix(drafted, seasonal_cases, flags, message):
    code, remarks, _ = drafted(seasonal_cases, *flags.split())
    assert code == 2 and message in remarks
