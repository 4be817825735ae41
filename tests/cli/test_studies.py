"""`calibrate run`, `fit` and `profile`, as a user meets them."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

SCENARIOS = """
[scenarios.same]
set = { beta = "beta" }
start = 3
[scenarios."<b>=halved"]
set = { beta = "beta / 2" }
start = 3
"""


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


@pytest.fixture
def study(tmp_path, school_text):
    path = tmp_path / "school.toml"
    path.write_text('title = "<script>alert(1)</script>"\n' + school_text + SCENARIOS, encoding="utf-8")
    return path


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_run_writes_a_summary_a_posterior_projections_and_a_report(study, calibrate_command, tmp_path):
    import arviz

    code, printed, _ = calibrate_command("run", study, "--out", tmp_path / "out")
    found = summary(tmp_path / "out")
    assert code == 0 and found["converged"] and "recovery_time" in printed
    assert {"mean", "sd", "q025", "q05", "q50", "q95", "q975", "ess", "r_hat"} <= found["posterior"]["R0"].keys()
    assert {"compile", "fit", "sample"} <= found["seconds"].keys()
    same, halved = found["scenarios"]["same"], found["scenarios"]["<b>=halved"]
    assert same["cases_averted"]["q025"] == same["cases_averted"]["q975"] == 0 < halved["cases_averted"]["q025"]
    assert halved["Rc"]["q50"] == pytest.approx(same["Rc"]["q50"] / 2)

    data = arviz.from_netcdf(tmp_path / "out" / "posterior.nc")
    assert data.posterior["R0"].mean().item() == pytest.approx(found["posterior"]["R0"]["mean"])
    assert arviz.ess(data)["beta"].item() == pytest.approx(found["posterior"]["beta"]["ess"])
    assert data.log_likelihood["in_bed"].shape == data.posterior_predictive["in_bed"].shape
    assert data.observed_data["in_bed"].sum() == 1559 and data.prior["beta"].min() > 0
    assert np.isfinite(arviz.loo(data).se)

    assert set(pd.read_csv(tmp_path / "out" / "projections.csv")["scenario"]) == {"baseline", "same", "<b>=halved"}
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<b>=" not in page and 'src="http' not in page
    assert page.count("<img") >= 6

    calibrate_command("run", study, "--out", tmp_path / "again")
    assert {**summary(tmp_path / "again"), "seconds": 0} == {**found, "seconds": 0}


def test_a_run_that_meets_its_cap_exits_with_3_and_says_what_to_try(study, calibrate_command, tmp_path):
    study.write_text(study.read_text() + "[sampler]\ness = 50000\nmost_evaluations = 5000")
    code, _, remarks = calibrate_command("run", study, "--out", tmp_path / "out")
    assert code == 3 and "did not converge" in remarks and "most_evaluations" in remarks
    assert not summary(tmp_path / "out")["converged"]
    assert "Do not plan on" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_findings_about_the_data_reach_the_terminal_and_the_report(write_study, calibrate_command, tmp_path):
    text = 'observe.y = { column = "y", mean = "total(gain)", likelihood = "poisson" }\nfit.slope.prior = "gamma(2, 9)"'
    path = write_study(text, calendar=True, month=["2020-01", "2020-02", "2020-04"], y=[5, 7, 6])
    code, _, remarks = calibrate_command("run", path, "--out", tmp_path / "out")
    assert code == 0 and "no rows between" in remarks
    assert "no rows between" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8").split("Noticed while")[1]


def test_fit_chooses_a_new_folder_each_time_and_says_which(study, calibrate_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("school-fit", "school-fit-2"):
        code, printed, _ = calibrate_command("fit", study)
        assert code == 0 and printed.strip().endswith(folder)
        assert summary(tmp_path / "results" / folder)["fit"]["estimates"]["beta"]["stderr"] > 0


def test_profile_writes_its_verdicts(study, calibrate_command, tmp_path):
    assert calibrate_command("profile", study, "--out", tmp_path / "out")[0] == 0
    assert summary(tmp_path / "out")["profile"]["R0"]["verdict"] == "fixed by the data"


def test_bad_input_exits_with_2_and_one_message(calibrate_command, tmp_path):
    code, _, remarks = calibrate_command("run", "gahna", "--out", tmp_path / "out")
    assert code == 2 and remarks.strip().endswith("Did you mean 'ghana'?")
    assert not (tmp_path / "out").exists()


def test_help_imports_no_numerical_library():
    script = "import sys, calibrate.cli; print({'numpy', 'scipy', 'pandas', 'numba', 'sympy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "set()"
