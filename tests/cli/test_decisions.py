"""`calibrate project`, on a run of synthetic data whose files have since been deleted."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

from calibrate import InputError, run
from calibrate.cli import main
from calibrate.workflows.project import project

MODEL = """
infected = ["I"]
parameters = { beta = 0.2, gamma = 0.1 }
initial = { S = 9000, I = 1000 }
flows.infection = { from = "S", to = "I", rate = "beta * S * I / (S + I)", new_infection = true }
flows.recovery = { from = "I", to = "S", rate = "gamma * I" }
outcomes = { cases = "infection", population = "S + I" }
levers.nets.scale = { beta = "1 - effect" }
"""
STUDY = """
model = "model.toml"
initial = "equilibrium"
data = { file = "synthetic.csv", time = "month", where = { place = "North" } }
observe.cases = { column = "cases", mean = "share_reporting * total(infection)", likelihood = "poisson" }
covariates.rain = { column = "rain", extend = "hold" }
set = { beta = "beta * rain" }
fit.beta = { prior = "lognormal(log(0.2), 0.3)" }
sampler = { ess = 100 }
projection = { until = 2026, draws = 50 }
interventions.old = { lever = "nets", coverage = 0.1, in_place = true, start = 2021-01-01, cost_per_year = 1 }
interventions.nets = { coverage = 0.5, efficacy = "beta(5, 5)", cost_per_year = 2 }
scenarios."<b>nets</b>" = { use = ["nets"] }
economics = { example = true, willingness_to_pay = 1 }
"""
PLAN = """
levers.care.scale = { recovery = "1 + effect" }
interventions.care = { coverage = 0.4, start = 2023-01-01, cost_per_year = 3 }
scenarios.care = { use = ["care"] }
effort = { interventions = ["nets", "care"] }
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    inputs, results = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("results")
    rows = {"month": pd.date_range("2020-01-01", periods=24, freq="MS"), "place": "North", "rain": 1.0, "secret": 7}
    rows |= {"share reporting": 0.01, "cases": [None, *np.random.default_rng(1).poisson(145, 23)]}
    pd.DataFrame(rows).to_csv(inputs / "synthetic.csv", index=False)
    (inputs / "model.toml").write_text(MODEL)
    (inputs / "study.toml").write_text(STUDY)
    run(inputs / "study.toml").save(results)
    shutil.rmtree(inputs)
    return results


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    def invoke(*arguments, out=tmp_path / "out"):
        monkeypatch.setattr(sys, "argv", ["calibrate", "project", *map(str, arguments), "--out", str(out)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return invoke


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_with_nothing_new_it_repeats_the_run_exactly(saved, command, tmp_path):
    assert command(saved)[0] == 0
    assert (tmp_path / "out/projections.csv").read_text() == (saved / "projections.csv").read_text()
    for key in ("value_for_money", "past_impact"):
        assert summary(tmp_path / "out")[key] == summary(saved)[key]


def test_a_plan_and_flags_add_scenarios_and_questions(saved, command, tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    flags = ["--use", "nets=0", "--withdraw", "old", "--start", "2024", "--until", "2030", "--budget", "5000"]
    code, printed, _ = command(saved, tmp_path / "plan.toml", *flags, "--stochastic", "10")
    found = summary(tmp_path / "out")
    averted = {name: each["cases_averted"]["q50"] for name, each in found["scenarios"].items()}
    assert code == 0
    assert averted["new"] < averted["baseline"] == 0 < averted["care"]
    assert found["scenarios"]["care"]["no_local_cases"]["by_date"]["2030-12-31"] == 0
    assert found["best_mix"]["spending_per_year"]["mean"] == pytest.approx(5000, rel=1e-3)
    assert list(found["effort_map"]["coverages"]) == list(found["effort"]) == ["nets", "care"]
    assert "cannot rule out other causes" in " ".join(printed.split())


def test_the_report_opens_with_the_brief_marks_example_costs_and_keeps_names_as_text(saved):
    page = (saved / "report.html").read_text()
    assert page.index('id="brief"') < page.index("The costs are examples") < page.index('id="findings"')
    assert "&lt;b&gt;nets" in page
    assert "<b>nets" not in page


def test_the_folder_keeps_only_the_columns_that_were_used(saved):
    (table,) = json.loads((saved / "study.json").read_text())["tables"]
    assert set(table["columns"]) == {"cases", "share reporting", "rain"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--use", "nets=1.5"], "a coverage is a share from 0 to 1"),
        (["--use", "nets=most"], "write the coverage as a share"),
        (["--use", "spray=0.5"], "'spray' is not an intervention"),
        (["--set", "gamma=0.2", "--start", "1999"], "is before the model's start"),
        (["--start", "2024"], "needs something to start"),
    ],
)
def test_bad_flags_get_one_message(saved, command, flags, message):
    code, _, errors = command(saved, *flags)
    assert code == 2
    assert message in errors


def test_it_will_not_overwrite_the_run(saved, command):
    code, _, errors = command(saved, out=saved)
    assert code == 2
    assert "would be overwritten" in errors


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"interventions": {"old": {"coverage": 0.9}}}, "is part of the fit"),
        ({"levers": {"nets": {"scale": {"gamma": 2}}}}, "was used in the fit"),
        ({"set": {"gamma": 1}}, "set: unknown key"),
    ],
)
def test_a_plan_cannot_change_what_was_fitted(saved, plan, message):
    with pytest.raises(InputError, match=message):
        project(saved, plan)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("study.json", lambda raw: raw[:100], "study.json: is damaged"),
        ("study.json", lambda raw: raw.replace(b'"format": 1', b'"format": 99', 1), "Upgrade calibrate"),
        ("study.json", lambda raw: raw.replace(b'"sha256": "', b'"sha256": "0'), "from different runs"),
        ("posterior.nc", lambda raw: raw[:100], "posterior.nc: is missing or damaged"),
    ],
)
def test_a_spoilt_folder_is_refused(saved, tmp_path, name, spoil, message):
    copy = shutil.copytree(saved, tmp_path / "copy")
    (copy / name).write_bytes(spoil((copy / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        project(copy)


def test_a_run_that_did_not_converge_is_still_flagged(saved, command, tmp_path):
    path = shutil.copytree(saved, tmp_path / "copy") / "study.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"converged": False}))
    assert command(path.parent)[0] == 3
    assert "did not converge" in (tmp_path / "out/report.html").read_text()
