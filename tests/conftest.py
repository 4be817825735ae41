"""Small synthetic studies, and the command line run in this process."""

import hashlib
import re
import sys
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

from calibrate import load_dataset, load_study
from calibrate.cli import main
from calibrate.decisions.decisions import Decisions
from calibrate.decisions.questions import Questions
from calibrate.study import loading
from calibrate.study.schema import StudyFile

# y grows at a constant rate, so every mean has a closed form.
LINE = """
[parameters]
slope = 2
level = 1

[initial]
y = "level"

[flows]
gain = { to = "y", rate = "slope" }
"""
RATE = """
model = "model.toml"
data = { file = "data.csv", time = "year" }
observe.cases = { column = "cases", mean = "total(gain)", likelihood = "poisson" }
fit.slope.prior = "gamma(2, 0.01)"
sampler = { ess = 400, starts = 4 }
"""
SCHOOL = """
model = "outbreak"
start = 0
set = { N = 763 }
data = { dataset = "boarding-school", time = "day", calendar = false }
observe.in_bed = { column = "in_bed", mean = "I", likelihood = "negbin", dispersion = "1 / phi_inv" }
derive = { recovery_time = "1 / gamma" }

[fit]
beta = { prior = "normal(2, 1)", lower = 0 }
gamma = { prior = "normal(0.4, 0.5)", lower = 0 }
phi_inv = { prior = "exponential(5)" }
"""


# Its answers have closed forms, with draws given by hand in place of a posterior.
SIS = """
infected = ["I"]

[parameters]
beta = 0.2
gamma = 0.1
arrivals = 0

[initial]
S = 9998
I = 2

[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / (S + I)", new_infection = true }
importation = { from = "S", to = "I", rate = "arrivals * S" }
recovery = { from = "I", to = "S", rate = "gamma * I" }

[outcomes]
cases = "infection"
deaths = "0.01 * infection"
population = "S + I"

[incidence_classes]
below = { moderate = 450, low = 250, "very low" = 100 }

[levers.nets]
scale = { beta = "1 - effect" }

[levers.masks]
scale = { infection = "1 - effect" }

[levers.care]
set = { gamma = "gamma + 0.2 * effect" }

[levers.drugs]
move = { I = "S" }
"""


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """The tests run side by side, so threads within one would only get in the way."""
    monkeypatch.setenv("CALIBRATE_THREADS", "1")


@pytest.fixture
def write_study(tmp_path):
    """Writes a study of the model LINE (or another) on the given columns, whose first is the time."""

    def write(text, model=LINE, calendar=False, name="study", **columns):
        (tmp_path / "model.toml").write_text(model, encoding="utf-8")
        pd.DataFrame(columns).to_csv(tmp_path / "data.csv", index=False)
        data = f'file = "data.csv", time = "{next(iter(columns))}", calendar = {str(calendar).lower()}'
        path = tmp_path / f"{name}.toml"
        path.write_text(f'model = "model.toml"\ndata = {{ {data} }}\n{text}', encoding="utf-8")
        return path

    return write


@pytest.fixture
def line_study(write_study):
    return lambda *arguments, **options: load_study(write_study(*arguments, **options))


@pytest.fixture(scope="session")
def school_text():
    return SCHOOL


@pytest.fixture(scope="session")
def school():
    assert len(load_dataset("boarding-school")) == 14
    return load_study(tomllib.loads(SCHOOL))


@pytest.fixture(scope="session")
def seasonal_cases():
    """Five synthetic years of monthly cases, with a season and errors that last."""
    random, months = np.random.default_rng(0), pd.period_range("2016-01", periods=60, freq="M")
    errors = [0.0]
    for shock in random.normal(0, 0.15, 59):
        errors.append(0.7 * errors[-1] + shock)
    level = 6 + 0.5 * np.cos(2 * np.pi * (np.arange(60) - 3) / 12) + errors
    return pd.DataFrame({"month": months.astype(str), "cases": random.poisson(np.exp(level))})


@pytest.fixture
def calibrate_command(monkeypatch, capsys):
    """Runs a command, and returns its exit code, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["calibrate", *map(str, arguments)])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def places_study(tmp_path_factory):
    """Writes a study of synthetic yearly counts, given for each place. Its posterior is a known gamma distribution."""

    def write(counts, more="", first_years=None):
        folder = tmp_path_factory.mktemp("places")
        rows = [
            (place, (first_years or {}).get(place, 2001) + year, count)
            for place, values in counts.items()
            for year, count in enumerate(values)
        ]
        pd.DataFrame(rows, columns=["place", "year", "cases"]).to_csv(folder / "data.csv", index=False)
        (folder / "model.toml").write_text('time_unit = "year"\n' + LINE, encoding="utf-8")
        (folder / "study.toml").write_text(RATE + more, encoding="utf-8")
        return folder / "study.toml"

    return write


@pytest.fixture(scope="session")
def stored():
    """All that a result folder holds, but for how long it took."""

    def content(path):
        if path.suffix == ".nc":  # HDF5 lays out the same arrays in more than one way
            with xarray.open_datatree(path, engine="h5netcdf") as tree:
                arrays = {
                    (group, name): each for group in tree.children for name, each in tree[group].variables.items()
                }
                return b"".join(arrays[key].to_numpy().tobytes() for key in sorted(arrays))
        return re.sub(rb'"seconds": \{.*?\}', b"", path.read_bytes(), flags=re.DOTALL)

    def contents(folder):
        paths = [path for path in folder.rglob("[!.]*.*") if path.suffix != ".npz"]
        return {path.relative_to(folder).as_posix(): hashlib.sha256(content(path)).hexdigest() for path in paths}

    return contents


@pytest.fixture(scope="session")
def sis_study(tmp_path_factory):
    """The study of 10,000 people, with synthetic data for 2020 and 2021. Keywords replace its tables."""
    path = tmp_path_factory.mktemp("sis") / "sis.toml"
    path.write_text(SIS)
    data = pd.DataFrame({"month": pd.date_range("2020-01-01", periods=24, freq="MS"), "cases": 15_000})

    def build(data=data, **tables):
        study = {
            "model": str(path),
            "initial": "equilibrium",
            "data": {"time": "month"},
            "observe": {"cases": {"column": "cases", "mean": "total(infection)", "likelihood": "poisson"}},
            "fit": {"beta": {"prior": "lognormal(log(0.2), 0.3)"}},
            "projection": {"until": 2031},
        }
        return load_study(study | tables, data=data)

    return build


@pytest.fixture(scope="session")
def ask(sis_study):
    """The decisions of that study, on the given draws of beta."""

    def answered(beta=(0.2,), **tables):
        return Decisions.of(Questions(sis_study(**tables)), {"beta": np.array(beta, dtype=float)}, seed=1)

    return answered


@pytest.fixture
def in_haste(tmp_path, monkeypatch):
    """Every study gets the least sampling and projecting, since these tests are of the words and not the numbers."""
    real = loading.validate

    def validate(schema, document, name):
        least = {"sampler": {"ess": 50, "starts": 4, "most_evaluations": 4000}}
        least["projection"] = document.get("projection", {}) | {"draws": 16, "stochastic_draws": 0}
        return real(schema, document | least if schema is StudyFile else document, name)

    monkeypatch.setattr(loading, "validate", validate)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
