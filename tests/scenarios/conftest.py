"""A small SIS model, whose answers have closed forms, with draws given by hand in place of a posterior."""

import numpy as np
import pandas as pd
import pytest

from calibrate import load_study
from calibrate.scenarios import Questions

MODEL = """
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

[levers.nets]
scale = { beta = "1 - effect" }

[levers.masks]
scale = { infection = "1 - effect" }

[levers.care]
set = { gamma = "gamma + 0.2 * effect" }

[levers.drugs]
move = { I = "S" }
"""


@pytest.fixture(scope="session")
def sis_study(tmp_path_factory):
    """The study of 10,000 people, with synthetic data for 2020 and 2021. Keywords replace its tables."""
    path = tmp_path_factory.mktemp("sis") / "sis.toml"
    path.write_text(MODEL)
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
        return Questions(sis_study(**tables)).answered({"beta": np.array(beta, dtype=float)}, seed=1)

    return answered
