"""From command to report on two cores: cold, when all is compiled, and warm."""

import re
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from measuring import best_seconds, heading, row, timed


def overheads(folder):
    """The seconds that `calibrate run ghana` spends on compiled code and on its page of figures."""
    from calibrate.cli import main
    from calibrate.engine import compile_seconds
    from calibrate.report import study_page

    draw, spent = study_page.study_page, []

    def timed_page(result):
        began = time.perf_counter()
        page = draw(result)
        spent.append(time.perf_counter() - began)
        return page

    study_page.study_page, sys.argv = timed_page, ["calibrate", "run", "ghana", "--out", folder]
    with suppress(SystemExit):
        main()
    return compile_seconds(), sum(spent)


def against(checkout):
    """A warm `run ghana` of another checkout and of this one. They take turns, and each has its best time."""
    checkouts = {"the other checkout": checkout, "this one": Path(__file__).resolve().parents[1]}
    with tempfile.TemporaryDirectory() as folder:

        def run(at, source):
            # -P keeps the working folder, which may be a checkout, off the path.
            command = ["-P", "-m", "calibrate", "run", "ghana", "--out", Path(folder, f"out{at}")]
            timed(command, 2, PYTHONPATH=source, CALIBRATE_CACHE=Path(folder, f"cache{at}"))

        works = [partial(run, *each) for each in enumerate(checkouts.values())]
        cold, warm = (best_seconds(*works, repeats=repeats, clock=time.perf_counter) for repeats in (1, 2))
    heading("calibrate run ghana", "cold, s", "warm, s")
    for cells in zip(checkouts, cold, warm, strict=True):
        row(*cells)
    row("ratio", cold[1] / cold[0], warm[1] / warm[0])


def main(problems=None):
    from problems import NAMES, problem

    problems = [name for name in NAMES if problem(name).quick] if problems is None else problems
    heading("calibrate run", "cold, s", "warm, s", "peak MB")
    for name in (*problems, "the bundled study ghana"):
        with tempfile.TemporaryDirectory() as folder:
            study, cache = problem(name).written(Path(folder)) if name in NAMES else "ghana", Path(folder, "cache")
            command = ["-m", "calibrate", "run", study, "--out", Path(folder, "out")]
            cold, warm = (timed(command, 2, CALIBRATE_CACHE=cache) for _ in range(2))
            row(name, cold[1], warm[1], max(cold[2], warm[2]))
            if study == "ghana":
                script = ["-X", "importtime", Path(__file__).with_name("measuring.py"), "commands", "overheads"]
                output, whole, _ = timed([*script, f'["{Path(folder, "out").as_posix()}"]'], 2, CALIBRATE_CACHE=cache)
    imports = sum(map(int, re.findall(r"import time: +(\d+) \|", output))) / 1e6
    compiling, plotting = map(float, re.findall(r"^\[(.*), (.*)\]$", output, re.MULTILINE)[-1])
    heading("share of a warm run of ghana: imports", "compiled code", "figures and page")
    row(*(f"{seconds / whole:.0%}" for seconds in (imports, compiling, plotting)))
