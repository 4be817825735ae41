"""Runs the programs in stan/ with the CmdStan that CMDSTAN names. Being plain executables, they have no overhead."""

import json
import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from building import built

PROGRAMS = Path(__file__).with_name("stan")
# The manual's advice for speed. STAN_FLAGS keeps these objects apart from any built for other processors.
OPTIONS = (
    "STANCFLAGS=--O1",
    "STAN_CPP_OPTIMS=true",
    "CXXFLAGS_FLTO=",  # which would add minutes to each link
    "STAN_NO_RANGE_CHECKS=true",
    "CXXFLAGS=-march=native",
    "STAN_FLAGS=_native",
)
MISSING = "Stan is left out. Give CmdStan's folder as --cmdstan or CMDSTAN."


def installed():
    return bool(os.environ.get("CMDSTAN"))


def program(name):
    source = (PROGRAMS / f"{name}.stan").read_text()
    source = re.sub(r"#include (\S+)", lambda found: (PROGRAMS / found[1]).read_text(), source)
    return built(source, ".stan", lambda _, target: ["make", "-C", os.environ["CMDSTAN"], *OPTIONS, target])


def _rows(file):
    lines = file.read_text().split("\n")[:-1] if file.exists() else []  # the last may be cut short
    return [line for line in lines if not line.startswith("#")][1:]


def output(executable, arguments, files, seconds=None, least=1):
    """The rows that a run writes. `arguments` name `files`, which go as JSON.

    It is stopped when it has had CPU `seconds`, and has written the `least` rows.
    """
    with tempfile.TemporaryDirectory() as name:
        log, table = Path(name, "log"), Path(name, "output.csv")
        for file, content in files.items():
            Path(name, file).write_text(json.dumps(content, default=np.ndarray.tolist))
        command = [executable, *arguments.split(), "random", "seed=1", "output", "refresh=0", "sig_figs=14"]
        with log.open("w") as file, subprocess.Popen(command, cwd=name, stdout=file, stderr=file) as process:
            while seconds and process.poll() is None:
                if sum(psutil.Process(process.pid).cpu_times()[:2]) > seconds and len(_rows(table)) >= least:
                    process.terminate()
                time.sleep(0.1)
        if not (rows := _rows(table)):
            raise RuntimeError(log.read_text())
    return np.loadtxt(rows, delimiter=",", ndmin=2)
