"""Absurd input is refused in one message, in a process whose memory and processor time are capped."""

import json
import os
import re
import subprocess
import sys

import pytest

pytest.importorskip("resource")

MODEL = '[parameters]\nk = 1\n[initial]\nx = 1\n[flows]\ngain = { to = "x", rate = "k" }\n'
STUDY = """model = "line.toml"
data = { file = "cases.csv" }
observe.y = { column = "cases", mean = "total(gain)", likelihood = "poisson" }
fit.k.prior = "gamma(2, 2)"
"""
PLAIN = STUDY.replace('"cases.csv"', '"days.csv", time = "day", calendar = false')
NETS = 'levers.nets.scale.k = "1 - effect"\nscenarios.a.use = ["nets"]\n[interventions.nets]\ncoverage = 0.5\n'


def rate(expression, more=""):
    return f'[initial]\nx = 1\ny = 1\n[equations]\nx = "{expression}"\n{more}'


def nested(form, depth):
    expression = "x"
    for _ in range(depth):
        expression = form.format(expression)
    return expression


def chained(form, count, first="x"):
    lines = [f'd{number + 1} = "{form.format(f"d{number}")}"' for number in range(count)]
    return rate(f"d{count}", "\n".join(["[define]", f'd0 = "{first}"', *lines]))


def repeated(line, count):
    return "".join(line.replace("#", str(number)) + "\n" for number in range(count))


CASES = {
    "a tower of powers": ("simulate", rate("9^9^9^9"), "no finite real value"),
    "a tower in definitions": ("simulate", chained("{}^64", 12, "9"), "no finite real value"),
    "a tower in a prior": ("run", STUDY.replace("(2, 2)", "(9^9^9^9, 2)"), "no finite real value"),
    "a vast number": ("simulate", MODEL.replace("k = 1", "k = 1" + "0" * 400), "parameters.k"),
    "deep brackets": ("simulate", rate("(" * 5000 + "x" + ")" * 5000), "over 40 deep"),
    "deep signs": ("simulate", rate("-" * 5000 + "x"), "over 40 deep"),
    "deep tables": ("simulate", "a = " + "[" * 100_000, "nested too deeply|not valid TOML"),
    "deep keys": ("simulate", "a" + ".a" * 50_000 + " = 1", "nested too deeply"),
    "roots of cubes": ("simulate", rate(nested("sqrt(({} + y)^3)", 15)), "over 3 deep"),
    "roots in definitions": ("simulate", chained("(({} + y)^3)^(1/3)", 30), "over 3 deep"),
    "hyperbolic functions": ("simulate", rate(nested("tanh({})", 30)), "over 3 deep"),
    "logarithms": ("simulate", rate(nested("logit({})", 30)), "over 8 deep"),
    "doubling definitions": ("simulate", chained("max({}, y)", 60), "20,000 terms"),
    "a long chain": ("simulate", chained("1 / (1 + {})", 5000), "100 levels"),
    "a long expression": ("simulate", rate("x + " * 100_000 + "x"), "20,000 characters"),
    "a circle": ("simulate", rate("a", '[define]\na = "b"\nb = "a"'), "in a circle"),
    "a circle in a study": ("run", STUDY + 'derive = { a = "b", b = "a" }', "in a circle"),
    "thousands of compartments": (
        "analyse",
        "[equations]\nx1 = 0\n[initial]\n" + repeated("x# = 1", 5001),
        "limit is 5,000",
    ),
    "many definitions": ("analyse", MODEL + "[define]\n" + repeated("d# = 1", 50_000), "limit is 30,000"),
    "a large file": ("analyse", MODEL + "#" * 3_000_000, "2,000,000 bytes"),
    "many scenarios": ("run", STUDY + repeated("scenarios.s#.set.k = 2", 5000), "limit is 50"),
    "many knots": ("run", STUDY + 'drift.k = { sd = 1, every = "0.00001 days" }', "2,000 knots"),
    "many rounds": ("run", STUDY + NETS + 'every = "0.00001 days"', "every"),
    "a long campaign": ("run", PLAIN + NETS + "every = 2\nend = 1e300", "10,000 rounds"),
    "many draws": ("run", STUDY + "projection.draws = 1_000_000_000", "20000"),
    "many rows": ("simulate --until 1e9 --step 1e-9", MODEL, "1,000,000 rows"),
    "many data sets": ("sbc --data-sets 1000000000", STUDY, "limit is 10,000"),
    "a far date": ("run", STUDY + "projection.until = 9000", "500 years"),
    "a far time": ("run", PLAIN + "projection.until = 1e308", "12,000 steps"),
    "a far scenario": ("run", PLAIN + "scenarios.a = { start = 1e300, set.k = 2 }", "12,000 steps"),
    "a far forecast": ("forecast --horizon 1000000000", STUDY, "1,000 periods"),
    "a far back-test": ("backtest --horizon " + "9" * 30, STUDY, "1,000 periods"),
    "a device for data": ("run", STUDY.replace("cases.csv", os.devnull), "not a file|no rows"),
    "code in a rate": ("simulate", rate("__import__('os').mkdir('ran')"), "not a function"),
    "code in a prior": ("run", STUDY.replace("gamma(2, 2)", "gamma(2, open('ran', 'w'))"), "not a function"),
    "code in a name": ("simulate", MODEL + "[define]\n\"open('ran', 'w')\" = 1", "is not a name"),
}
CAPPED = """
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_CPU, (240, 240))
resource.setrlimit(resource.RLIMIT_DATA, (3 * 2**30, 3 * 2**30))
from calibrate.cli import main

answers = []
for arguments in json.load(sys.stdin):
    sys.argv, said = ["calibrate", *arguments], io.StringIO()
    try:
        with contextlib.redirect_stderr(said), contextlib.redirect_stdout(io.StringIO()):
            main()
    except (SystemExit, Exception) as end:
        answers.append([getattr(end, "code", repr(end)), said.getvalue()])
print(json.dumps(answers))
"""


def test_each_is_refused_in_one_message_that_gives_the_limit(tmp_path):
    (tmp_path / "line.toml").write_text(MODEL)
    (tmp_path / "cases.csv").write_text("year,cases\n" + repeated("201#,365", 10))
    (tmp_path / "days.csv").write_text("day,cases\n" + repeated("1#,1", 10))
    commands = []
    for number, (command, text, _) in enumerate(CASES.values()):
        (tmp_path / f"{number}.toml").write_text(text)
        commands.append([*command.split(), f"{number}.toml"])
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # whose buffers would count against the cap
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps(commands),
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    wrong = {
        case: (code, said[-300:])
        for (case, (_, _, wanted)), (code, said) in zip(CASES.items(), json.loads(done.stdout), strict=True)
        if code != 2 or said.count("calibrate: ") != 1 or not re.search(wanted, said) or len(said) > 600
    }
    assert not wrong
    assert not (tmp_path / "ran").exists()
