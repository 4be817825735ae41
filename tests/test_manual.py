"""The manual's commands and the examples are run. All data here are synthetic."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from typer.main import get_command

from calibrate.cli.app import app

ROOT = Path(__file__).parent.parent
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(code):
    lines = (shlex.split(line.removeprefix("$ "), comments=True) for line in code.splitlines())
    return [words for words in lines if words and words[0] in ("calibrate", "python")]


@pytest.mark.by_hand
def test_the_tutorial_works_word_for_word_in_an_empty_folder(tmp_path):
    for file, language, code in blocks(TUTORIAL):
        if file:
            (tmp_path / file).write_text(code, encoding="utf-8")
        for words in (
            [["-m", *each] for each in commands(code)] if language == "sh" else [["-c", code]] * (language == "python")
        ):
            done = subprocess.run([sys.executable, *words], cwd=tmp_path, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
    fitted, plan = (
        json.loads((tmp_path / "results" / name / "summary.json").read_text()) for name in ("district", "plan")
    )
    assert fitted["converged"] and fitted["posterior"]["R0"]["prior_share"] > 0.25
    averted = {name: each["cases_averted"]["q50"] for name, each in plan["scenarios"].items() if name != "baseline"}
    assert averted["spraying"] > averted["new_nets"] > averted["vaccine"] > 0
    assert plan["best_mix"]["coverages"] and (tmp_path / "options.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("in_haste")
def test_the_tutorials_commands_run_in_haste(calibrate_command):
    for file, language, code in blocks(TUTORIAL):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        for _, *words in commands(code) if language == "sh" and "backtest" not in code else []:
            assert calibrate_command(*words)[0] in (0, 3)
    plan = json.loads(Path("results/plan/summary.json").read_text())
    assert plan["best_mix"]["coverages"] and plan["scenarios"]["new_nets"]["cases_averted"]["q50"] > 0


def write_files(cases):
    months = cases[:26].assign(location="a", time_period=cases["month"], disease_cases=cases["cases"])
    months[:24].to_csv("train.csv")
    months[:25].to_csv("historic.csv")
    months[25:].to_csv("future.csv")
    cases[:8].assign(district="North").to_csv("districts.csv", index=False)
    cases[:24].rename(columns={"cases": "Confirmed cases Zomba"}).to_csv("pivot.csv", index=False)
    cases[:8].rename(columns={"cases": "Cases"}).assign(District="North").to_csv("export.csv", index=False)
    Path("plan.toml").write_text("[scenarios.more]\nuse = { nets = 0.4 }")
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.slow
@pytest.mark.usefixtures("in_haste")
def test_the_commands_and_code_of_the_other_pages_run(calibrate_command, seasonal_cases, monkeypatch):
    write_files(seasonal_cases)
    runpy.run_path(str(ROOT / "examples" / "ghana.py"))
    assert Path("results/ghana-example/ghana.png").exists()
    os.rename("results/ghana-example", "results/ghana")  # noqa: PTH104
    quick = ["--model", "malaria-planning"]  # the tutorial's test has the default
    assert calibrate_command("init", "districts.csv", "--value", "cases", *quick)[0] == 0
    for page in PAGES:
        for _, language, code in blocks(page) if page != TUTORIAL else []:
            if language == "python":
                exec(code, {})
            for program, *words in commands(code) if language == "sh" else []:
                if program == "calibrate":
                    code, _, said = calibrate_command(*words, *quick * (words[0] == "init"))
                    assert code in (0, 3), f"{page.name}: {said}"
                else:  # tests/test_paper_examples.py runs these
                    assert Path(words[0]).is_file()


def test_the_commands_that_need_more_than_a_folder_are_spelt_aright():
    shown = [
        words
        for page in PAGES
        for _, language, code in blocks(page)
        if language == "console"
        for words in commands(code)
    ]
    assert shown
    for program, name, *words in shown:
        assert (
            get_command(app).commands[name].make_context(name, words)
            if program == "calibrate"
            else (ROOT / name).is_file()
        )


@pytest.mark.usefixtures("in_haste")
def test_the_comparison_of_ghanas_models_runs(capsys):
    runpy.run_path(str(ROOT / "examples" / "ghana_compare.py"))
    assert "ghana-planning: R0" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.usefixtures("in_haste")
def test_the_uganda_example_finds_a_fall_that_was_put_in(capsys):
    months = pd.date_range("2014-02-01", "2019-12-01", freq="MS")
    cases = pd.DataFrame(
        {"monthyear_date": months, "site": "A", "tested": 500, "cases_adjusted": 300 - 240 * (months.year > 2014)}
    )
    cases.to_csv("sites.csv")
    runpy.run_path(str(ROOT / "examples" / "uganda" / "impact.py"))["main"]("sites.csv")
    row = re.search(r"\nA \| (\d+)% \| (-?\d+)% \(.*?\| (-?\d+)% \(", capsys.readouterr().out)
    raw, fitted, placebo = map(int, row.groups())
    # Cases were made to fall from 300 to 60, which is by 80%, and nothing happens at the placebo's date.
    assert raw == pytest.approx(80, abs=2) and fitted == pytest.approx(80, abs=5) and abs(placebo) < 10
