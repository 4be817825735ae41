"""Data that cannot support a fit, and names that a browser or a spreadsheet could run."""

import base64
import csv
import io
import json
import re

import pytest

COUNTS = 'observe.y = { column = "y", mean = "total(gain)", likelihood = "poisson" }\nfit.slope.prior = "gamma(2, 1)"\n'
HOSTILE = "=1+1<img src=x onerror=alert(1)>$\\frac{$"


@pytest.mark.parametrize(("values", "message"), [([0] * 8, "Every value of 'y' is zero"), ([3], "1 observed value")])
def test_a_series_that_says_little_is_fitted_with_an_explanation(
    write_study, calibrate_command, tmp_path, values, message
):
    study = write_study(COUNTS, x=range(1, len(values) + 1), y=values)
    for command in ("fit", "run"):
        code, _, said = calibrate_command(command, study, "--out", tmp_path / command)
        assert code in (0, 3) and message in said
    found = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert found["posterior"]["slope"]["mean"] == pytest.approx((2 + sum(values)) / (1 + len(values)), rel=0.1)
    assert calibrate_command("init", tmp_path / "data.csv", "--time", "x", "--no-calendar")[0] == 2


def test_priors_under_which_nothing_can_be_solved_are_explained(write_study, calibrate_command, tmp_path):
    model = '[parameters]\nslope = 1\n[initial]\ny = 1\n[flows]\ngain = { to = "y", rate = "sqrt(-slope)" }'
    code, _, said = calibrate_command("run", write_study(COUNTS, model, x=[1, 2], y=[1, 2]), "--out", tmp_path / "out")
    assert code == 2 and "cannot be solved" in said and "priors" in said


@pytest.mark.parametrize("command", ["run", "forecast", "backtest --origins 2", "profile"])
def test_markup_and_formulas_in_names_stay_text(write_study, calibrate_command, tmp_path, command):
    name = json.dumps(HOSTILE)
    text = f"""title = {name}\nabout = {name}\ncaveats = [{name}]\nprojection.until = 20
        observe.{name} = {{ column = "y", label = {name}, mean = "total(gain)", likelihood = "poisson" }}
        fit.slope = {{ prior = "gamma(2, 1)", about = {name} }}
        scenarios.{name} = {{ about = {name}, set.slope = 1, cost_per_year = 1 }}
        outcomes = {{ cases = "gain", population = 1000 }}
        economics = {{ currency = {name}, source = {name} }}"""
    study = write_study(text, x=range(1, 11), y=[3, 4, 2, 5, 3, 4, 3, 2, 4, 3])
    assert calibrate_command(*command.split(), study, "--out", tmp_path / "out")[0] == 0
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page and "&lt;img src=x" in page
    tables = [path.read_text(encoding="utf-8") for path in (tmp_path / "out").glob("*.csv")]
    tables += [base64.b64decode(each).decode() for each in re.findall(r'data:text/csv[^,]*,([^"]*)', page)]
    assert tables and not any(
        cell.startswith("=") for table in tables for row in csv.reader(io.StringIO(table)) for cell in row
    )
