import io
import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from calibrate.cli import app
from calibrate.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def test_analyse_writes_a_summary_and_a_page(tmp_path):
    options = ["--set", "m=4", "--vary", "a=0.01,1", "--range", "r=1/200,1/50", "--range", "a=lognormal(log(0.3), 0.1)"]
    printed = run("analyse", "ross-macdonald", *options, "--out", tmp_path).stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["R0_cycle"] == pytest.approx(90)
    assert summary["endemic"][0]["state"]["x"] == pytest.approx(89 / 91.5)
    assert summary["bifurcation"]["parameter"] == "a" and list(summary["global_sensitivity"]) == ["r", "a"]
    assert "host to host: 90" in printed
    assert "Routh–Hurwitz" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_simulate_prints_the_rows_that_it_would_write(tmp_path):
    arguments = ["simulate", "seir-sei", "--parameter-set", "endemic", "--until", 10, "--step", 4]
    printed = run(*arguments).stdout
    run(*arguments, "--out", tmp_path)
    assert pd.read_csv(io.StringIO(printed)).t.tolist() == [0, 4, 8, 10]
    assert (tmp_path / "trajectory.csv").read_text() == printed
    assert (tmp_path / "trajectory.png").read_bytes().startswith(b"\x89PNG")


def test_list_shows_models_with_their_sets_data_and_studies():
    printed = run("list").stdout
    assert all(word in printed for word in ("chitnis", "high, low", "Data sets", "Studies"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("analyse sir --set bta=1", "Did you mean 'beta'"),
        ("analyse sir --range beta=2,1", "lower end first"),
        ("analyse sir --range beta=2", "LOW,HIGH"),
        ("analyse sir --range beta=norml(1,2)", "Did you mean 'normal'"),
        ("simulate sir --until 0", "above zero"),
        ("simulate sir --step 1e-9", "Lengthen the step"),
    ],
)
def test_bad_options_say_what_to_change(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments.split())


def test_typed_equations_show_their_flows_and_are_written_out(tmp_path):
    typed, exported = tmp_path / "sis.txt", tmp_path / "sis.toml"
    typed.write_text("title = <i>SIS</i>\nS' = g*I - b*S*I\nI' = b*S*I - g*I\nb = 0.6\ng = 1/4\nS(0) = 1\nI(0) = 0")
    result = run("analyse", typed, "--infected", "I", "--out", tmp_path / "out")
    assert "R0: 2.4 " in result.stdout and "S_to_I  S -> I  I*S*b  (new infection)" in result.stdout
    assert "calibrate export" in result.output
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "inferred from its terms" in page and "I_to_S" in page and "<i>SIS" not in page
    run("export", typed, exported, "--infected", "I", "--set", "b=1")
    printed = run("analyse", exported).stdout
    assert "R0: 4 " in printed and "inferred" not in printed
